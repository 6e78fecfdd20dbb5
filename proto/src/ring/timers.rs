//! When the ring acts. It works in rounds, paced by the round trips that it sees, and only when stirred.

use std::time::Duration;

use crate::Time;
use crate::time::{earliest, fired};

/// Gathers a burst of messages into one round, even where round trips take microseconds.
const SHORTEST_ROUND: Duration = Duration::from_millis(10);
const LONGEST_ROUND: Duration = Duration::from_secs(1);
/// A late answer is still taken, so this need only make false alarms rare.
const LEAST_PATIENCE: Duration = Duration::from_secs(1);
/// A review waits for this much calm, but comes no sooner than `REVIEW_GAP` after the last, and even with no calm
/// no later than `REVIEW_DELAY` after its cause.
const CALM: Duration = Duration::from_millis(500);
const REVIEW_GAP: Duration = Duration::from_secs(5);
const REVIEW_DELAY: Duration = Duration::from_secs(30);
/// A review that nothing has caused. In a mesh of 25 it adds about two bytes a second to a link.
const DIGEST: Duration = Duration::from_secs(60 * 60);

pub(super) struct Timers {
    /// The longest recent round trip to a contact.
    round_trip: Duration,
    /// Rounds come no faster than this.
    pub(super) slowed: Duration,
    round_at: Option<Time>,
    pub(super) expire_at: Option<Time>,
    pub(super) prune_at: Option<Time>,
    digest_at: Time,
    review_at: Option<Time>,
    review_between: (Time, Option<Time>),
}

impl Timers {
    pub(super) fn new(now: Time) -> Self {
        Self {
            round_trip: Duration::ZERO,
            slowed: Duration::ZERO,
            round_at: None,
            expire_at: None,
            prune_at: None,
            digest_at: now + DIGEST,
            review_at: None,
            review_between: (now, None),
        }
    }

    pub(super) fn note_round_trip(&mut self, sample: Duration) {
        self.round_trip = sample.max(self.round_trip * 15 / 16);
    }

    fn round(&self) -> Duration {
        self.round_trip
            .clamp(SHORTEST_ROUND, LONGEST_ROUND)
            .max(self.slowed)
    }

    /// How long a greeting may take.
    pub(super) fn patience(&self) -> Duration {
        LEAST_PATIENCE + 4 * self.round_trip
    }

    /// The deadline for a greeting that is sent now.
    pub(super) fn await_answer(&mut self, now: Time) -> Time {
        let deadline = now + self.patience();
        self.expire_at = earliest([self.expire_at, Some(deadline)]);
        deadline
    }

    /// Asks for a round.
    pub(super) fn stir(&mut self, now: Time) {
        self.round_at.get_or_insert(now + self.round());
    }

    /// Asks for a review, once things are calm.
    pub(super) fn disturb(&mut self, now: Time) {
        let calm = now + CALM.max(8 * self.round());
        let (soonest, latest) = &mut self.review_between;
        let latest = *latest.get_or_insert(now + REVIEW_DELAY);
        self.review_at = Some(calm.max(*soonest).min(latest));
    }

    pub(super) fn digest_is_due(&mut self, now: Time) -> bool {
        let due = self.digest_at <= now;
        if due {
            self.digest_at = now + DIGEST;
        }
        due
    }

    pub(super) fn round_is_due(&mut self, now: Time) -> bool {
        fired(&mut self.round_at, now)
    }

    pub(super) fn review_is_due(&mut self, now: Time) -> bool {
        let due = fired(&mut self.review_at, now);
        if due {
            self.review_between = (now + REVIEW_GAP.max(8 * self.round()), None);
        }
        due
    }

    pub(super) fn next(&self) -> Option<Time> {
        earliest([
            self.round_at,
            self.expire_at,
            self.prune_at,
            self.review_at,
            Some(self.digest_at),
        ])
    }
}
