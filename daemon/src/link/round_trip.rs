//! The round trip that a link's cost is made from: the path's own, without queues or a busy processor.

use std::time::{Duration, Instant};

/// At or below this a link has the least cost, so there is nothing more to learn.
const LOCAL: Duration = Duration::from_millis(1);
/// A busy host can stretch a handshake's round trip this far. A new link gets the benefit of the doubt.
const DOUBTFUL: Duration = Duration::from_millis(50);
/// A new link is measured after this long, and again at twice the age each time.
const FIRST_MEASURE: Duration = Duration::from_millis(50);
const DOUBT_ENDS: Duration = Duration::from_secs(2);
const LAST_MEASURE: Duration = Duration::from_secs(15);
/// A round trip that stays long for this time, six keep-alives, is a longer path and not a queue.
const LASTING: Duration = Duration::from_secs(120);
/// More than the congestion controller lets a queue add.
const QUEUE_ALLOWANCE: Duration = Duration::from_millis(10);

pub(super) struct RoundTrip {
    born: Instant,
    measure_at: Option<Instant>,
    /// The least smoothed round trip since a moment, and over the whole period before that.
    recent: (Instant, Duration),
    lasting: Duration,
    reported: Duration,
}

impl RoundTrip {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            born: now,
            measure_at: Some(now + FIRST_MEASURE),
            recent: (now, Duration::MAX),
            lasting: Duration::ZERO,
            reported: Duration::ZERO,
        }
    }

    /// Takes the connection's least and smoothed round trips, and gives a new value if it is worth reporting.
    pub(super) fn update(
        &mut self,
        now: Instant,
        least: Duration,
        smoothed: Duration,
    ) -> Option<Duration> {
        self.recent.1 = self.recent.1.min(smoothed);
        self.lasting = self.lasting.min(smoothed);
        if now - self.recent.0 >= LASTING {
            self.lasting = std::mem::replace(&mut self.recent, (now, smoothed)).1;
        }
        if least <= LOCAL {
            self.measure_at = None;
        }
        let rtt = if self.lasting > least * 3 / 2 + QUEUE_ALLOWANCE {
            self.lasting
        } else if now - self.born < DOUBT_ENDS && least < DOUBTFUL {
            least.min(LOCAL)
        } else {
            least
        };
        (rtt.abs_diff(self.reported) > self.reported / 8).then(|| {
            self.reported = rtt;
            rtt
        })
    }

    pub(super) fn reported(&self) -> Duration {
        self.reported
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.measure_at
    }

    /// Whether to draw a prompt acknowledgement now.
    pub(super) fn wants_sample(&mut self, now: Instant) -> bool {
        let due = self.measure_at.is_some_and(|at| at <= now);
        if due {
            let age = now - self.born;
            self.measure_at = (age < LAST_MEASURE).then(|| now + age);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reports made, given the least and smoothed milliseconds at each second.
    fn reports(sample: impl Fn(u64) -> (u64, u64)) -> Vec<u128> {
        let (start, ms) = (Instant::now(), Duration::from_millis);
        let mut trip = RoundTrip::new(start);
        let report = |second| {
            let (least, smoothed) = sample(second);
            trip.update(start + ms(second * 1_000), ms(least), ms(smoothed))
        };
        (0..600)
            .filter_map(report)
            .map(|rtt| rtt.as_millis())
            .collect()
    }

    #[test]
    fn a_slow_handshake_and_a_full_queue_leave_a_local_link_local() {
        assert_eq!(
            reports(|second| if second == 0 { (20, 20) } else { (1, 8) }),
            [1]
        );
    }

    #[test]
    fn a_path_that_lengthens_for_good_is_reported_and_so_is_its_return() {
        let smoothed = |second| {
            if (100..500).contains(&second) {
                150
            } else {
                60
            }
        };
        assert_eq!(reports(|second| (60, smoothed(second))), [60, 150, 60]);
    }
}
