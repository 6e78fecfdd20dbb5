//! A link's waiting packets: routing traffic first, then flows in turn, each kept short by CoDel.
//!
//! This is FQ-CoDel (RFC 8290), with flows told apart by the router's hash and a hard limit on any packet's wait.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::node::tally::{Dropped, Tally};

/// RFC 8289's values.
const TARGET: Duration = Duration::from_millis(5);
const INTERVAL: Duration = Duration::from_millis(100);
/// CoDel is too gentle for a sender that ignores loss, and a packet this late has been sent again.
const MAX_WAIT: Duration = Duration::from_millis(500);
/// 10 ms at 3 Gbit/s.
const MAX_BYTES: usize = 4 << 20;
const MAX_FLOWS: u32 = 1024;
/// A flow's turn. It spans a dozen packets, so that the far end can still join a flow's segments.
const QUANTUM: isize = 16 << 10;
/// A flow that was idle goes ahead of the others for one packet of this size.
const HEAD_START: isize = 1_500;
/// What a waiting packet costs beyond its bytes, so that small ones are bounded too.
const OVERHEAD: usize = 64;

#[derive(Default)]
struct Flow {
    packets: VecDeque<(Instant, Bytes)>,
    bytes: usize,
    credit: isize,
    /// When to drop a packet, if the wait stays above the target until then.
    drop_at: Option<Instant>,
    drops: u32,
}

impl Flow {
    fn take(&mut self) -> Option<(Instant, Bytes)> {
        let (since, packet) = self.packets.pop_front()?;
        self.bytes -= packet.len() + OVERHEAD;
        Some((since, packet))
    }

    fn pop(&mut self, now: Instant, tally: &mut Tally) -> Option<Bytes> {
        loop {
            let (since, packet) = self.take()?;
            let wait = now - since;
            if wait < MAX_WAIT && !self.should_drop(now, wait) {
                return Some(packet);
            }
            tally.dropped(Dropped::QueueDelay);
        }
    }

    fn should_drop(&mut self, now: Instant, wait: Duration) -> bool {
        if wait < TARGET || self.packets.is_empty() {
            if self.drop_at.take().is_some() {
                self.drops /= 2;
            }
            return false;
        }
        let drop_at = self.drop_at.get_or_insert(now + INTERVAL);
        let due = now >= *drop_at;
        if due {
            self.drops += 1;
            *drop_at += INTERVAL.div_f64(f64::from(self.drops).sqrt());
        }
        due
    }
}

#[derive(Default)]
pub(super) struct Queue {
    /// Routing traffic is flow `URGENT`. Every flow here is in one of the two lists.
    flows: BTreeMap<u32, Flow>,
    fresh: VecDeque<u32>,
    old: VecDeque<u32>,
    bytes: usize,
}

const URGENT: u32 = MAX_FLOWS;

impl Queue {
    /// Adds a packet of `flow`, or with none, of routing traffic.
    pub(super) fn push(
        &mut self,
        now: Instant,
        flow: Option<u32>,
        packet: Bytes,
        tally: &mut Tally,
    ) {
        let key = flow.map_or(URGENT, |hash| hash % MAX_FLOWS);
        let flow = self.flows.entry(key).or_insert_with(|| {
            match key {
                URGENT => self.fresh.push_front(key),
                _ => self.fresh.push_back(key),
            }
            // Routing traffic has a larger head start, not the whole link: any member can send it.
            let credit = if key == URGENT { QUANTUM } else { HEAD_START };
            Flow {
                credit,
                ..Flow::default()
            }
        });
        flow.bytes += packet.len() + OVERHEAD;
        self.bytes += packet.len() + OVERHEAD;
        flow.packets.push_back((now, packet));
        if self.bytes > MAX_BYTES {
            self.shed(tally);
        }
    }

    /// Drops from the longest flow, a turn's worth at once so that the search is rare.
    fn shed(&mut self, tally: &mut Tally) {
        let Some(flow) = self.flows.values_mut().max_by_key(|flow| flow.bytes) else {
            return;
        };
        while self.bytes + QUANTUM as usize > MAX_BYTES
            && let Some((_, packet)) = flow.take()
        {
            self.bytes -= packet.len() + OVERHEAD;
            tally.dropped(Dropped::QueueFull);
        }
    }

    pub(super) fn pop(&mut self, now: Instant, tally: &mut Tally) -> Option<Bytes> {
        loop {
            let is_fresh = !self.fresh.is_empty();
            let list = if is_fresh {
                &mut self.fresh
            } else {
                &mut self.old
            };
            let key = *list.front()?;
            let flow = self.flows.get_mut(&key)?;
            if flow.credit > 0 {
                self.bytes -= flow.bytes;
                let packet = flow.pop(now, tally);
                self.bytes += flow.bytes;
                if let Some(packet) = packet {
                    flow.credit -= packet.len() as isize;
                    return Some(packet);
                }
            }
            list.pop_front();
            // An emptied flow sits out one round before it counts as idle, or it could starve the old ones.
            if flow.packets.is_empty() && (!is_fresh || key == URGENT) {
                self.flows.remove(&key);
            } else {
                flow.credit = flow.credit.min(0) + QUANTUM;
                self.old.push_back(key);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Bench(Queue, Tally, Instant);

    impl Bench {
        fn new() -> Self {
            Self(Queue::default(), Tally::default(), Instant::now())
        }

        fn push(&mut self, flow: Option<u8>, count: usize) {
            for _ in 0..count {
                let packet = vec![flow.unwrap_or(0); 1_000].into();
                self.0
                    .push(self.2, flow.map(u32::from), packet, &mut self.1);
            }
        }

        fn pop(&mut self, count: usize) -> Vec<u8> {
            let packets = std::iter::from_fn(|| self.0.pop(self.2, &mut self.1));
            packets.take(count).map(|packet| packet[0]).collect()
        }
    }

    #[test]
    fn routing_traffic_and_then_a_sparse_flow_overtake_a_bulk_flow() {
        let mut bench = Bench::new();
        bench.push(Some(1), 100);
        bench.pop(5);
        bench.push(Some(2), 1);
        bench.push(None, 1);
        assert_eq!(bench.pop(3), [0, 2, 1]);
    }

    #[test]
    fn a_flood_fills_a_bounded_queue_and_costs_another_flow_nothing() {
        let mut bench = Bench::new();
        bench.push(Some(2), 200);
        bench.push(Some(1), 10_000);
        assert!(bench.0.bytes <= MAX_BYTES);
        assert_eq!(bench.pop(420).iter().filter(|&&f| f == 2).count(), 200);
        bench.pop(usize::MAX);
        assert!(bench.0.is_empty() && bench.0.flows.is_empty());
    }

    #[test]
    fn a_burst_is_kept_but_a_standing_queue_is_thinned_and_a_stale_one_dropped() {
        let mut bench = Bench::new();
        bench.push(Some(1), 1_000);
        let drops_after = |bench: &mut Bench, millis| {
            for _ in 0..millis {
                bench.2 += Duration::from_millis(1);
                bench.pop(1);
            }
            bench.1.drops().iter().map(|(_, n)| n).sum::<u64>()
        };
        assert_eq!(drops_after(&mut bench, 100), 0);
        assert_eq!(drops_after(&mut bench, 200), 3);
        drops_after(&mut bench, 200);
        assert!(bench.0.is_empty());
    }
}
