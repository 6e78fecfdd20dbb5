//! The peers that this node dials, and when it dials each.
//!
//! An entry rests for as long as there is a link to its node, whichever end dialled that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mesh_proto::Address;

use super::fault::{Fault, Reason};
use super::peer_spec::PeerSpec;

/// The time from the start of one dial to the start of the next doubles between these, less up to half as jitter.
const MIN_PAUSE: Duration = Duration::from_millis(200);
const MAX_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EntryId(u64);

/// Why a peer is dialled. An earlier kind describes a link better than a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    /// The settings list it.
    Listed,
    /// `meshctl peers add` did, and a reload leaves it be.
    Added,
    /// Its beacon was last heard at this time.
    Discovered(Instant),
    /// It is dialled once, and forgotten when that fails or the link ends.
    Healing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Waiting(Instant),
    /// Since when, and how many lookups or connections have yet to end.
    Dialling(Instant, usize),
    Linked(Instant),
}

pub(super) struct Entry {
    pub(super) spec: PeerSpec,
    pub(super) origin: Origin,
    pub(super) state: State,
    /// The pin, or else who last answered.
    pub(super) address: Option<Address>,
    pub(super) fault: Option<Fault>,
    /// The most telling failure of the dial in progress.
    failure: Option<Fault>,
    pause: Duration,
}

impl Entry {
    pub(super) fn is_linked_to(&self, peer: Address) -> bool {
        matches!(self.state, State::Linked(_)) && self.address == Some(peer)
    }

    fn back_off(&mut self, from: Instant) -> Instant {
        let jitter: u8 = rand::random();
        let at = from + self.pause.mul_f64(1.0 - f64::from(jitter) / 512.0);
        self.pause = (self.pause * 2).min(MAX_PAUSE);
        self.state = State::Waiting(at);
        at
    }
}

#[derive(Default)]
pub(super) struct Roster {
    pub(super) entries: BTreeMap<EntryId, Entry>,
    next_id: u64,
    /// No entry is due before this.
    deadline: Option<Instant>,
}

impl Roster {
    pub(super) fn add(&mut self, now: Instant, spec: PeerSpec, origin: Origin) {
        let entry = Entry {
            address: spec.pin,
            spec,
            origin,
            state: State::Waiting(now),
            fault: None,
            failure: None,
            pause: MIN_PAUSE,
        };
        self.next_id += 1;
        self.entries.insert(EntryId(self.next_id), entry);
        self.wake_at(now);
    }

    fn wake_at(&mut self, at: Instant) {
        self.deadline = Some(self.deadline.map_or(at, |deadline| deadline.min(at)));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(super) fn matching(&self, test: impl Fn(&Entry) -> bool) -> Vec<EntryId> {
        self.entries
            .iter()
            .filter(|(_, entry)| test(entry))
            .map(|(&id, _)| id)
            .collect()
    }

    pub(super) fn is_healing(&self, id: EntryId) -> bool {
        self.entries
            .get(&id)
            .is_some_and(|entry| entry.origin == Origin::Healing)
    }

    pub(super) fn added_cost(&self, peer: Address) -> u32 {
        let entries = self
            .entries
            .values()
            .filter(|entry| entry.is_linked_to(peer));
        entries
            .map(|entry| entry.spec.added_cost)
            .max()
            .unwrap_or(0)
    }

    /// The entries to dial now. Each is left with one attempt under way.
    pub(super) fn take_due(&mut self, now: Instant) -> Vec<(EntryId, PeerSpec)> {
        let mut due = Vec::new();
        if self.deadline.take_if(|at| *at <= now).is_none() {
            return due;
        }
        for (&id, entry) in &mut self.entries {
            match entry.state {
                State::Waiting(at) if at <= now => {
                    entry.state = State::Dialling(now, 1);
                    due.push((id, entry.spec.clone()));
                }
                State::Waiting(at) => self.deadline = Some(self.deadline.map_or(at, |d| d.min(at))),
                State::Dialling(..) | State::Linked(_) => {}
            }
        }
        due
    }

    /// Makes every waiting entry due.
    pub(super) fn hurry(&mut self, now: Instant) {
        for entry in self.entries.values_mut() {
            if let State::Waiting(at) = &mut entry.state {
                *at = now;
            }
        }
        self.wake_at(now);
    }

    /// Turns the entry's lookup into `count` connections. False if it is no longer being dialled.
    pub(super) fn fan_out(&mut self, id: EntryId, count: usize) -> bool {
        let Some(State::Dialling(_, attempts)) = self.entries.get_mut(&id).map(|e| &mut e.state)
        else {
            return false;
        };
        *attempts = count;
        true
    }

    /// Ends one attempt. If it was the last, gives the entry, and whether its fault differs from the last dial's.
    pub(super) fn failed(
        &mut self,
        id: EntryId,
        peer: Option<Address>,
        fault: Fault,
    ) -> Option<(&Entry, bool)> {
        let entry = self.entries.get_mut(&id)?;
        let State::Dialling(since, attempts) = &mut entry.state else {
            return None;
        };
        entry.address = entry.spec.pin.or(peer).or(entry.address);
        if entry.failure.is_none() || peer.is_some() || entry.failure == Some(Fault::NoAnswer) {
            entry.failure = Some(fault);
        }
        *attempts -= 1;
        if *attempts > 0 {
            return None;
        }
        let (since, news) = (*since, entry.failure != entry.fault);
        entry.fault = entry.failure.take();
        let at = entry.back_off(since);
        self.wake_at(at);
        Some((self.entries.get(&id)?, news))
    }

    /// There is a link to `peer`. The entry `dialled` leads to it, and so does any that is pinned to it.
    pub(super) fn linked(&mut self, now: Instant, dialled: Option<EntryId>, peer: Address) {
        for (&id, entry) in &mut self.entries {
            let leads_there = Some(id) == dialled || entry.spec.pin == Some(peer);
            if leads_there && !entry.is_linked_to(peer) {
                (entry.state, entry.address) = (State::Linked(now), Some(peer));
                (entry.fault, entry.failure) = (None, None);
            }
        }
    }

    pub(super) fn unlinked(&mut self, now: Instant, peer: Address, fault: &Fault) {
        self.entries
            .retain(|_, entry| !(entry.origin == Origin::Healing && entry.is_linked_to(peer)));
        for entry in self
            .entries
            .values_mut()
            .filter(|entry| entry.is_linked_to(peer))
        {
            // A link that keeps failing as soon as it is made must not reset its own back-off.
            let lasted = matches!(entry.state, State::Linked(since) if now - since >= MAX_PAUSE);
            if lasted || *fault == Fault::Theirs(Reason::Stopping) {
                entry.pause = MIN_PAUSE;
            }
            entry.fault = Some(fault.clone());
            entry.back_off(now);
        }
        self.wake_at(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_down_for_ten_minutes_is_dialled_every_five_to_ten_seconds_and_logged_once() {
        let (start, mut roster) = (Instant::now(), Roster::default());
        roster.add(start, "example.net:7000".parse().unwrap(), Origin::Listed);
        let (mut dials, mut logged) = (Vec::new(), 0);
        while let Some(now) = roster
            .deadline()
            .filter(|&at| at - start < Duration::from_secs(600))
        {
            for (id, _) in roster.take_due(now) {
                dials.push(now);
                logged += usize::from(roster.failed(id, None, Fault::NoAnswer).unwrap().1);
            }
        }
        let pauses: Vec<_> = dials.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(pauses[0] <= MIN_PAUSE);
        assert!(
            pauses[6..]
                .iter()
                .all(|pause| (MAX_PAUSE / 2..=MAX_PAUSE).contains(pause))
        );
        assert!(pauses[6..].iter().any(|&pause| pause != pauses[6]));
        assert_eq!(logged, 1);
    }

    #[test]
    fn of_several_answers_the_refusal_is_shown_and_not_the_silence() {
        let (now, mut roster) = (Instant::now(), Roster::default());
        roster.add(now, "example.net:7000".parse().unwrap(), Origin::Listed);
        let id = roster.take_due(now)[0].0;
        assert!(roster.fan_out(id, 3));
        assert!(roster.failed(id, None, Fault::NoAnswer).is_none());
        assert!(roster.failed(id, None, Fault::Version).is_none());
        let (entry, _) = roster.failed(id, None, Fault::NoAnswer).unwrap();
        assert_eq!(entry.fault, Some(Fault::Version));
    }
}
