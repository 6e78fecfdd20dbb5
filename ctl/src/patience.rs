//! Tries a job again and again, until it has gone too long without progress.

use std::thread::sleep;
use std::time::{Duration, Instant};

use mesh_control::{FailureKind, Reply};

/// Most transient failures are a repair that takes a few round trips.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
/// Bounds both the load on the mesh and the delay after a destination returns.
const LONGEST_PAUSE: Duration = Duration::from_millis(400);

pub(crate) struct Patience {
    limit: Duration,
    since: Instant,
}

impl Patience {
    pub(crate) fn new(limit: Duration) -> Self {
        Self {
            limit,
            since: Instant::now(),
        }
    }

    pub(crate) fn left(&self) -> Duration {
        self.limit.saturating_sub(self.since.elapsed())
    }

    /// Starts the clock again.
    pub(crate) fn progress(&mut self) {
        self.since = Instant::now();
    }

    /// Repeats `attempt` for as long as it fails transiently and there is time left.
    pub(crate) fn retry<T>(mut self, mut attempt: impl FnMut(&mut Self) -> Reply<T>) -> Reply<T> {
        let (mut pause, mut cause) = (FIRST_PAUSE, None);
        loop {
            let started = self.since;
            let failure = match attempt(&mut self) {
                Err(failure) if failure.kind == FailureKind::Transient => failure,
                outcome => return outcome,
            };
            // An attempt that the deadline cut short says less than the one before it.
            let mut failure = match cause {
                Some(earlier) if self.left().is_zero() && self.since == started => earlier,
                _ => failure,
            };
            sleep(pause.min(self.left()));
            if self.left().is_zero() {
                failure.message =
                    format!("gave up after {} s: {failure}", self.limit.as_secs_f64());
                return Err(failure);
            }
            (pause, cause) = ((pause * 2).min(LONGEST_PAUSE), Some(failure));
        }
    }
}
