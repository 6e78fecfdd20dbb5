//! Notices from its own traffic that a link has gone silent.
//!
//! A link that was sent something and acknowledges nothing is first suspect, and is probed, and then dead.

use std::time::{Duration, Instant};

/// Six times as long as an acknowledgement may be held.
const SUSPECT_AFTER: Duration = Duration::from_millis(150);
/// Leaves half a second of the promised three for noticing late.
const DEAD_AFTER: Duration = Duration::from_millis(2_500);
const PROBE_EVERY: Duration = Duration::from_millis(100);
/// Time alone does not kill a link, since it may be this node that stood still.
const MIN_PROBES: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Suspect,
    /// It is still suspect, and is due another probe.
    Probe,
    Dead,
}

#[derive(Default)]
pub(super) struct Liveness {
    asked: u64,
    answers: u64,
    /// Since when an answer has been owed, and when to act on its absence.
    waiting: Option<(Instant, Instant)>,
    probes: u32,
}

impl Liveness {
    /// Takes the count of frames sent that call for an acknowledgement.
    pub(super) fn sent(&mut self, now: Instant, asked: u64, rtt: Duration) {
        if std::mem::replace(&mut self.asked, asked) != asked {
            self.expect_answer(now, rtt);
        }
    }

    /// Starts to wait, unless already waiting.
    pub(super) fn expect_answer(&mut self, now: Instant, rtt: Duration) {
        let patience = SUSPECT_AFTER.max(3 * rtt).min(DEAD_AFTER / 2);
        self.waiting.get_or_insert((now, now + patience));
    }

    /// Takes the count of acknowledgements received, and says whether there is a new one.
    pub(super) fn heard(&mut self, answers: u64) -> bool {
        let answered = std::mem::replace(&mut self.answers, answers) != answers;
        if answered {
            (self.waiting, self.probes) = (None, 0);
        }
        answered
    }

    pub(super) fn is_suspect(&self) -> bool {
        self.probes > 0
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.waiting.map(|(_, due)| due)
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Option<Verdict> {
        let (since, due) = self.waiting.as_mut().filter(|(_, due)| *due <= now)?;
        *due = now + PROBE_EVERY;
        self.probes += 1;
        Some(match self.probes {
            1 => Verdict::Suspect,
            MIN_PROBES.. if now - *since >= DEAD_AFTER => Verdict::Dead,
            _ => Verdict::Probe,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(1);

    #[test]
    fn a_silent_link_is_suspect_in_150_ms_and_dead_within_3_s() {
        let (start, mut link) = (Instant::now(), Liveness::default());
        link.sent(start, 1, RTT);
        let mut verdicts = std::iter::from_fn(|| {
            let now = link.deadline()?;
            Some((link.handle_timeout(now)?, (now - start).as_millis()))
        });
        assert_eq!(verdicts.next(), Some((Verdict::Suspect, 150)));
        let end = verdicts.find(|&(verdict, _)| verdict != Verdict::Probe);
        assert_eq!(end, Some((Verdict::Dead, 2_550)));
    }

    #[test]
    fn a_node_that_stood_still_does_not_blame_its_link() {
        let (start, mut link) = (Instant::now(), Liveness::default());
        link.sent(start, 1, RTT);
        let after = |seconds| start + Duration::from_secs(seconds);
        assert_eq!(link.handle_timeout(after(60)), Some(Verdict::Suspect));
        assert_eq!(link.handle_timeout(after(120)), Some(Verdict::Probe));
        assert!(link.heard(1) && !link.is_suspect());
        link.sent(after(120), 1, RTT);
        assert_eq!(link.deadline(), None);
    }
}
