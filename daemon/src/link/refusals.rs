//! The few nodes that lately dialled and got no link, and the keys lately seen on two nodes at once.
//!
//! Strangers decide how often these happen, so both the lists and what is logged of them are bounded.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mesh_proto::Address;

use super::fault::Fault;

/// A screenful.
const MAX_KEPT: usize = 16;
/// Several times the longest pause between dials, so a fault that lasts is shown without a gap.
const KEPT_FOR: Duration = Duration::from_secs(60);

pub(super) struct Refusal {
    pub(super) peer: Option<Address>,
    pub(super) remote: SocketAddr,
    pub(super) fault: Fault,
}

/// Oldest first, each with when it was last seen.
struct Recent<T> {
    items: VecDeque<(Instant, T)>,
    /// When each of the last few lines was logged.
    logged: VecDeque<Instant>,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self {
            items: VecDeque::new(),
            logged: VecDeque::new(),
        }
    }
}

impl<T> Recent<T> {
    /// Adds `item` in place of any that is the `same`, and says whether to log it.
    fn add(&mut self, now: Instant, item: T, same: impl Fn(&T, &T) -> bool) -> bool {
        self.items.retain(|&(at, _)| now - at < KEPT_FOR);
        self.logged.retain(|&at| now - at < KEPT_FOR);
        let known = self.items.iter().position(|(_, old)| same(old, &item));
        if let Some(index) = known.or((self.items.len() >= MAX_KEPT).then_some(0)) {
            self.items.remove(index);
        }
        self.items.push_back((now, item));
        let log = known.is_none() && self.logged.len() < MAX_KEPT;
        self.logged.extend(log.then_some(now));
        log
    }

    fn iter(&self, now: Instant) -> impl Iterator<Item = &T> {
        self.items
            .iter()
            .filter(move |(at, _)| now - *at < KEPT_FOR)
            .map(|(_, item)| item)
    }
}

#[derive(Default)]
pub(super) struct Refusals {
    refused: Recent<Refusal>,
    clones: Recent<Address>,
}

impl Refusals {
    pub(super) fn add(
        &mut self,
        now: Instant,
        peer: Option<Address>,
        remote: SocketAddr,
        fault: Fault,
    ) {
        let who = peer.map_or(remote.to_string(), |peer| format!("{peer} at {remote}"));
        let line = format!("no link with {who}: {fault}");
        let same = |a: &Refusal, b: &Refusal| (a.peer, a.remote.ip()) == (b.peer, b.remote.ip());
        if self.refused.add(
            now,
            Refusal {
                peer,
                remote,
                fault,
            },
            same,
        ) {
            tracing::warn!("{line}");
        }
    }

    /// The node has a link after all.
    pub(super) fn forget(&mut self, peer: Address, remote: SocketAddr) {
        let items = &mut self.refused.items;
        items.retain(|(_, refusal)| refusal.peer != Some(peer) && refusal.remote != remote);
    }

    pub(super) fn cloned(&mut self, now: Instant, address: Address) {
        if self.clones.add(now, address, Address::eq) {
            tracing::warn!(
                "two running nodes have the same key, that of {address}: one is a clone"
            );
        }
    }

    pub(super) fn refused(&self, now: Instant) -> impl Iterator<Item = &Refusal> {
        self.refused.iter(now)
    }

    pub(super) fn clones(&self, now: Instant) -> Vec<Address> {
        self.clones.iter(now).copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_fault_is_logged_once_and_a_flood_of_new_ones_a_screenful_a_minute() {
        let (start, mut recent) = (Instant::now(), Recent::default());
        let at = |second| start + Duration::from_secs(second);
        assert_eq!(
            (0..600).filter(|&s| recent.add(at(s), 0, u64::eq)).count(),
            1
        );
        assert_eq!(
            (1..1_000)
                .filter(|&n| recent.add(at(600), n, u64::eq))
                .count(),
            MAX_KEPT
        );
        assert_eq!(recent.iter(at(600)).count(), MAX_KEPT);
        assert_eq!(recent.iter(at(660)).count(), 0);
    }
}
