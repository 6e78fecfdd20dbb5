//! What the IP interface keeps for each node that it talks to: keys, or packets that wait for keys.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use mesh_proto::Address;

use super::packet;
use super::seal::Keys;

/// Both ends may dial at once, and each may restart before its old session has ended.
const MAX_SECRETS: usize = 4;
/// Well within the time after which an idle session closes.
const KEEP_OPEN: Duration = Duration::from_secs(10);
/// Longer than a repair takes. It is also how long the kernel waits for a neighbour on a LAN.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);
/// Notices of no route that are further apart than this are of separate faults.
const SAME_FAULT: Duration = Duration::from_secs(5);
/// Held packets: for one node, and for all. The first is more than a TCP sender's first flight.
const MAX_HELD_FOR_ONE: usize = 32;
const MAX_HELD: usize = 1_024;
/// How often a session is asked for while packets wait for it.
const ASK_AGAIN: Duration = Duration::from_millis(250);

/// Our packets have been finding no route.
struct Outage {
    began: Instant,
    latest: Instant,
    /// The start of the last packet sent, for an error to quote.
    quote: Option<Vec<u8>>,
}

/// A node with which there are keys.
pub(super) struct Keyed {
    /// Never empty. The last is the newest, and seals.
    pub(super) keys: Vec<Keys>,
    kept_open: Instant,
    outage: Option<Outage>,
}

impl Keyed {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            keys: Vec::new(),
            kept_open: now,
            outage: None,
        }
    }

    pub(super) fn add(&mut self, keys: Keys) {
        if self.keys.len() == MAX_SECRETS {
            self.keys.remove(0);
        }
        self.keys.push(keys);
        self.outage = None;
    }

    /// Notes a packet about to be sent, and says whether to tell the session that it is still in use.
    pub(super) fn sending(&mut self, now: Instant, packet: &[u8]) -> bool {
        self.outage
            .take_if(|outage| now - outage.latest > SAME_FAULT);
        if let Some(outage) = &mut self.outage {
            outage.quote = Some(packet::quote(packet).to_vec());
        }
        let due = now - self.kept_open >= KEEP_OPEN;
        if due {
            self.kept_open = now;
        }
        due
    }

    pub(super) fn heard(&mut self) {
        self.outage = None;
    }

    /// Notes that a packet found no route. Once that has gone on for too long, gives a packet to complain of.
    pub(super) fn no_route(&mut self, now: Instant) -> Option<Vec<u8>> {
        let outage = self.outage.get_or_insert(Outage {
            began: now,
            latest: now,
            quote: None,
        });
        outage.latest = now;
        outage
            .quote
            .take()
            .filter(|_| now - outage.began >= PATIENCE)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    /// Ours, in the clear.
    Out,
    /// The peer's, sealed under keys that may be about to come.
    In,
}

pub(super) struct Held {
    pub(super) peer: Address,
    pub(super) way: Way,
    pub(super) bytes: Vec<u8>,
    until: Instant,
}

/// Packets that wait for keys, oldest first. Each way has a room of its own, so others cannot crowd ours out.
#[derive(Default)]
pub(super) struct Waiting {
    packets: VecDeque<Held>,
    counts: [usize; 2],
    /// How many wait for each node, and when a session with it was last asked for.
    nodes: BTreeMap<(Address, Way), (usize, Instant)>,
}

impl Waiting {
    /// Says whether the packet is held, and whether to ask for a session.
    pub(super) fn hold(
        &mut self,
        now: Instant,
        peer: Address,
        way: Way,
        bytes: &[u8],
    ) -> (bool, bool) {
        if self.counts[way as usize] == MAX_HELD {
            return (false, false);
        }
        let (count, asked) = self.nodes.entry((peer, way)).or_insert((0, now));
        let (held, ask) = (
            *count < MAX_HELD_FOR_ONE,
            *count == 0 || now - *asked >= ASK_AGAIN,
        );
        if ask {
            *asked = now;
        }
        if held {
            *count += 1;
            self.counts[way as usize] += 1;
            let (bytes, until) = (bytes.to_vec(), now + PATIENCE);
            self.packets.push_back(Held {
                peer,
                way,
                bytes,
                until,
            });
        }
        (held, ask)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.packets.front().map(|held| held.until)
    }

    pub(super) fn take_expired(&mut self, now: Instant) -> Option<Held> {
        self.deadline().filter(|&until| until <= now)?;
        let held = self.packets.pop_front()?;
        self.counts[held.way as usize] -= 1;
        let key = (held.peer, held.way);
        let (count, _) = self.nodes.get_mut(&key)?;
        *count -= 1;
        if *count == 0 {
            self.nodes.remove(&key);
        }
        Some(held)
    }

    pub(super) fn take_for(&mut self, peer: Address) -> VecDeque<Held> {
        for way in [Way::Out, Way::In] {
            self.counts[way as usize] -= self
                .nodes
                .remove(&(peer, way))
                .map_or(0, |(count, _)| count);
        }
        let taken;
        (taken, self.packets) = self.packets.drain(..).partition(|held| held.peer == peer);
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_outage_that_lasts_is_complained_of() {
        let start = Instant::now();
        let complaints = |seconds: &[u64]| {
            let mut peer = Keyed::new(start);
            let lose = |&&second: &&u64| {
                let now = start + Duration::from_secs(second);
                peer.sending(now, b"packet");
                peer.no_route(now).is_some()
            };
            seconds.iter().filter(lose).copied().collect::<Vec<_>>()
        };
        assert_eq!(complaints(&[0, 1, 2, 3, 4]), [3, 4]);
        assert!(complaints(&[0, 1, 2, 20, 21]).is_empty());
    }

    #[test]
    fn waiting_packets_are_bounded_and_other_nodes_cannot_crowd_ours_out() {
        let (now, mut waiting) = (Instant::now(), Waiting::default());
        let mut flood = |way, nodes| {
            let hold = |n: &u128| {
                waiting
                    .hold(now, Address::from_position(n % nodes), way, b"x")
                    .0
            };
            (0..5_000).filter(hold).count()
        };
        assert_eq!(flood(Way::In, 5_000), MAX_HELD);
        assert_eq!(flood(Way::Out, 1), MAX_HELD_FOR_ONE);
        assert_eq!(
            waiting.take_for(Address::from_position(0)).len(),
            MAX_HELD_FOR_ONE + 1
        );
        while waiting.take_expired(now + PATIENCE).is_some() {}
        assert!(waiting.nodes.is_empty() && waiting.counts == [0, 0]);
    }
}
