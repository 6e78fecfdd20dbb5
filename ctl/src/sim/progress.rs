//! Shows how far a long run has come, on stderr and only if that is a terminal.

use std::cell::Cell;
use std::time::{Duration, Instant};

use indicatif::{DecimalBytes, ProgressBar, ProgressFinish, ProgressStyle};
use mesh_sim::study::Progress;

/// A run that is over sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);
const REFRESH: Duration = Duration::from_millis(100);

/// It leaves the screen when dropped.
pub(super) struct Bar {
    bar: ProgressBar,
    due: Cell<Instant>,
}

impl Bar {
    pub(super) fn new() -> Self {
        Self {
            bar: ProgressBar::no_length().with_finish(ProgressFinish::AndClear),
            due: Cell::new(Instant::now() + DELAY),
        }
    }

    pub(super) fn show(&self, progress: Progress) {
        if self.bar.is_hidden() || Instant::now() < self.due.get() {
            return;
        }
        self.due.set(Instant::now() + REFRESH);
        let (message, count) = match progress {
            Progress::Settling { now, bytes } => {
                let (now, bytes) = (now.as_secs_f64(), DecimalBytes(bytes));
                (
                    format!("Settling: {now:.3} virtual seconds, {bytes} sent"),
                    None,
                )
            }
            Progress::Routing(done, all) => ("Routing pairs".into(), Some((done, all))),
            Progress::Disturbing(done, all) => ("Sending through faults".into(), Some((done, all))),
        };
        let template = match count {
            Some(_) => "[{elapsed}] {msg} {wide_bar} {percent:>3}%",
            None => "[{elapsed}] {msg} {spinner}",
        };
        self.bar.set_style(
            ProgressStyle::with_template(template).expect("the templates are well formed"),
        );
        let (done, all) = count.unwrap_or_default();
        self.bar.update(|state| {
            state.set_len(all as u64);
            state.set_pos(done as u64);
        });
        self.bar.set_message(message);
    }
}
