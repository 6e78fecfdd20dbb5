//! A congestion controller that backs off on rising delay and shrugs off random loss.
//!
//! What a link carries has congestion control of its own, so the link's only job is to keep the queue here,
//! where it is fair, rather than in the network. Once a round the window is scaled toward the size that
//! would leave a small fixed delay at the bottleneck, as in FAST TCP.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn_proto::congestion::{Controller, ControllerFactory};
use quinn_proto::{Connection, RttEstimator};

const PACKET: u64 = 1_500;
/// Two packets in flight draw an acknowledgement at once, and two more keep the link busy meanwhile.
const MIN_WINDOW: u64 = 4 * PACKET;
const INITIAL_WINDOW: u64 = 20 * PACKET;
/// 1 Gbit/s across 250 ms.
const MAX_WINDOW: u64 = 32 << 20;
/// The queue to aim for, or a quarter of the round trip if that is more. It rides out a scheduler's time slice.
const QUEUE: Duration = Duration::from_millis(4);
/// A queue delays every packet for this long. A busy scheduler lets some through at once.
const MIN_ROUND: Duration = Duration::from_millis(25);
/// Loss of more than one byte in this many is an overflowing queue or a policer, not noise.
const HEAVY_LOSS: u64 = 8;
/// How long the empty path's round trip is believed. BBR's value.
const BASE_LIFE: Duration = Duration::from_secs(10);

/// Makes the controller, for links or for sessions.
pub(crate) fn factory() -> Arc<dyn ControllerFactory + Send + Sync> {
    Arc::new(Factory)
}

/// A count that changes when the peer acknowledges a packet for the first time.
///
/// QUIC's own count of acknowledgements will not do: a peer that no longer hears us goes on repeating old ones.
pub(super) fn packets_acked(connection: &Connection) -> u64 {
    let controller = connection.congestion_state().clone_box().into_any();
    controller
        .downcast::<ByDelay>()
        .map_or(0, |controller| controller.packets_acked)
}

struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, _mtu: u16) -> Box<dyn Controller> {
        Box::new(ByDelay::new(now))
    }
}

/// From one moment until a packet sent after it is acknowledged.
#[derive(Clone)]
struct Round {
    start: Instant,
    least_rtt: Duration,
    acked: u64,
    lost: u64,
    window_limited: bool,
    over: bool,
}

impl Round {
    fn new(start: Instant) -> Self {
        Self {
            start,
            least_rtt: Duration::MAX,
            acked: 0,
            lost: 0,
            window_limited: false,
            over: false,
        }
    }
}

#[derive(Clone)]
struct ByDelay {
    window: u64,
    round: Round,
    /// The round trip with no queue of ours, and when that was last seen.
    base: Duration,
    base_seen: Instant,
    /// Rounds left with a window that empties the queue, so that the base can be measured afresh.
    draining: u8,
    /// Nothing has yet shown where the limit is.
    starting: bool,
    packets_acked: u64,
}

impl ByDelay {
    fn new(now: Instant) -> Self {
        Self {
            window: INITIAL_WINDOW,
            round: Round::new(now),
            base: Duration::MAX,
            base_seen: now,
            draining: 0,
            starting: true,
            packets_acked: 0,
        }
    }

    fn queue(&self) -> Duration {
        QUEUE.max(self.base / 4)
    }

    fn acked(&mut self, sent: Instant, bytes: u64, rtt: Duration, window_limited: bool) {
        self.packets_acked += 1;
        let round = &mut self.round;
        round.least_rtt = round.least_rtt.min(rtt);
        round.acked += bytes;
        round.window_limited |= window_limited;
        round.over |= sent >= round.start;
    }

    fn end_round(&mut self, now: Instant) {
        let round = std::mem::replace(&mut self.round, Round::new(now));
        let rtt = round.least_rtt.max(Duration::from_micros(1));
        // A delay that the least window does not relieve is no queue of ours.
        let unrelieved = self.window == MIN_WINDOW && round.window_limited;
        if rtt <= self.base || self.draining == 1 || unrelieved {
            (self.base, self.base_seen) = (rtt, now);
        }
        if self.draining > 0 {
            self.draining -= 1;
            return;
        }
        if now - self.base_seen > BASE_LIFE && round.window_limited {
            self.draining = 2;
        }
        let scale = (self.base + self.queue()).div_duration_f64(rtt);
        let overflowed = round.lost > PACKET && round.lost * HEAVY_LOSS > round.acked + round.lost;
        self.starting &= !overflowed && rtt < self.base + self.queue() / 2;
        let scale = match round.window_limited {
            _ if overflowed => scale.min(0.7),
            true if self.starting => 2.0,
            // A change shows only in the round after next, so half a step at a time does not overshoot.
            true => scale.sqrt(),
            false => scale.min(1.0),
        };
        // The added part makes links that share a bottleneck converge on equal windows.
        let added = if round.window_limited { PACKET / 4 } else { 0 };
        let window = (self.window as f64 * scale.clamp(0.5, 2.0)) as u64 + added;
        // A window far beyond what is in use says nothing of the path.
        let proven = self.window.max(4 * round.acked);
        self.window = window.min(proven).clamp(MIN_WINDOW, MAX_WINDOW);
    }
}

impl Controller for ByDelay {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        // The estimator leaves out the time for which the peer held the acknowledgement.
        self.acked(sent, bytes, (now - sent).min(rtt.conservative()), !idle);
    }

    fn on_end_acks(&mut self, now: Instant, _in_flight: u64, _idle: bool, _largest: Option<u64>) {
        let hurried = self.starting || self.draining > 0;
        if self.round.over && (hurried || now - self.round.start >= MIN_ROUND) {
            self.end_round(now);
        }
    }

    fn on_congestion_event(&mut self, _now: Instant, _sent: Instant, persistent: bool, lost: u64) {
        self.round.lost += lost;
        if persistent {
            (self.window, self.starting) = (MIN_WINDOW, true);
        }
    }

    fn on_mtu_update(&mut self, _mtu: u16) {}

    fn window(&self) -> u64 {
        if self.draining == 0 {
            return self.window;
        }
        // Half, as in BBRv2, so that a base which was measured through a queue is soon corrected.
        let in_the_pipe = self.base.div_duration_f64(self.base + self.queue());
        MIN_WINDOW.max((self.window as f64 * in_the_pipe / 2.0) as u64)
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        INITIAL_WINDOW
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends flat out for a minute through a bottleneck with an endless buffer. Gives the share of its rate
    /// that was used and the longest queue, both over the second half.
    fn saturate(mbit: f64, base_ms: impl Fn(Duration) -> f64, loss: f64) -> (f64, Duration) {
        let (start, rate) = (Instant::now(), mbit * 125_000.0);
        let (mut now, mut controller) = (start, ByDelay::new(start));
        let (mut carried, mut longest) = (0.0, 0.0_f64);
        while now - start < Duration::from_secs(60) {
            let (window, base) = (controller.window() as f64, base_ms(now - start) / 1e3);
            let (sent, rtt) = (now, base.max(window / rate));
            now += Duration::from_secs_f64(rtt);
            controller.on_congestion_event(now, sent, false, (window * loss) as u64);
            controller.acked(sent, (window * (1.0 - loss)) as u64, now - sent, true);
            controller.on_end_acks(now, 0, false, None);
            if now - start > Duration::from_secs(30) {
                (carried, longest) = (carried + window, longest.max(rtt - base));
            }
        }
        (carried / rate / 30.0, Duration::from_secs_f64(longest))
    }

    #[test]
    fn a_link_is_filled_and_its_queue_kept_short_whatever_its_rate_length_and_random_loss() {
        for (mbit, base_ms) in [(10.0, 0.2), (10.0, 40.0), (1_000.0, 0.2), (500.0, 100.0)] {
            for loss in [0.0, 0.05] {
                let (used, queue) = saturate(mbit, |_| base_ms, loss);
                let allowed = Duration::from_secs_f64((base_ms / 3e3).max(0.012));
                assert!(
                    used > 0.95 && queue < allowed,
                    "{mbit} {base_ms}: {used} {queue:?}"
                );
            }
        }
    }

    #[test]
    fn a_longer_route_is_not_taken_for_a_queue_for_ever() {
        let base_ms = |elapsed: Duration| if elapsed.as_secs() < 5 { 10.0 } else { 80.0 };
        assert!(saturate(100.0, base_ms, 0.0).0 > 0.95);
    }

    #[test]
    fn a_busy_scheduler_is_not_taken_for_a_queue() {
        let base_ms = |elapsed: Duration| {
            if elapsed.as_millis() % 50 < 2 {
                0.2
            } else {
                6.0
            }
        };
        assert!(saturate(1_000.0, base_ms, 0.0).0 > 0.6);
    }

    #[test]
    fn heavy_loss_shrinks_the_window() {
        assert!(saturate(100.0, |_| 40.0, 0.3).0 < 0.05);
    }
}
