//! The inbox's accounts: what is stored and in what order, whose quota it counts against, and which ids are known.
//!
//! A message counts against the quotas from the moment that it is admitted until it is received or abandoned,
//! so a sender that was told to go ahead is not refused for room half way.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use mesh_control::{Envelope, InboxUsage};
use mesh_proto::Address;
use sha2::{Digest, Sha256};

/// Each message takes an inode and about 150 bytes of memory, however short it is.
const MAX_MESSAGES: u64 = 100_000;
/// It takes four senders to use them all.
const MAX_MESSAGES_A_SENDER: u64 = MAX_MESSAGES / 4;
/// Long enough for a person to read of a failure the next morning and send again.
const REMEMBER_FOR: Duration = Duration::from_secs(24 * 60 * 60);
/// As many as a full inbox.
const MAX_REMEMBERED: usize = MAX_MESSAGES as usize;

/// The most bytes that the inbox may hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Quota {
    pub(crate) total: u64,
    pub(crate) per_sender: u64,
}

/// Which quota a message would pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Full {
    Inbox,
    SendersShare,
}

/// A sender and a message id, hashed. One sender's ids cannot hide another's messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(pub(super) u128);

impl Key {
    pub(super) fn of(envelope: &Envelope) -> Self {
        let digest = Sha256::new()
            .chain_update(std::net::Ipv6Addr::from(envelope.from).octets())
            .chain_update(&envelope.id)
            .finalize();
        Self(
            digest
                .iter()
                .take(16)
                .fold(0, |key, &byte| key << 8 | u128::from(byte)),
        )
    }
}

/// What identifies a message that was stored. Numbers rise in order of arrival.
#[derive(Debug, Clone, Copy)]
pub(super) struct Receipt {
    pub(super) number: u64,
    pub(super) key: Key,
    pub(super) checksum: u32,
}

struct Stored {
    receipt: Receipt,
    from: Address,
    bytes: u64,
    lent: bool,
}

#[derive(Default, Clone, Copy)]
struct Usage {
    messages: u64,
    bytes: u64,
}

pub(super) struct Index {
    quota: Quota,
    next_number: u64,
    stored: BTreeMap<u64, Stored>,
    /// Received messages, oldest first. The clock is monotonic, so their time starts again with the daemon.
    taken: VecDeque<(Instant, Receipt)>,
    /// The checksum of every message in `stored` and `taken`.
    known: BTreeMap<Key, u32>,
    total: Usage,
    senders: BTreeMap<Address, Usage>,
}

impl Index {
    pub(super) fn new(quota: Quota, next_number: u64) -> Self {
        Self {
            quota,
            next_number,
            stored: BTreeMap::new(),
            taken: VecDeque::new(),
            known: BTreeMap::new(),
            total: Usage::default(),
            senders: BTreeMap::new(),
        }
    }

    pub(super) fn set_quota(&mut self, quota: Quota) {
        self.quota = quota;
    }

    pub(super) fn usage(&self) -> InboxUsage {
        InboxUsage {
            messages: self.stored.len() as u64,
            bytes: self.total.bytes,
            quota_bytes: self.quota.total,
        }
    }

    /// The checksum of the message that was stored under `key`, if that is remembered.
    pub(super) fn known(&self, key: Key) -> Option<u32> {
        self.known.get(&key).copied()
    }

    pub(super) fn check_room(&self, envelope: &Envelope) -> Result<(), Full> {
        let fits = |used: Usage, messages, bytes| {
            used.messages < messages && used.bytes.saturating_add(envelope.bytes) <= bytes
        };
        let sender = self
            .senders
            .get(&envelope.from)
            .copied()
            .unwrap_or_default();
        if !fits(self.total, MAX_MESSAGES, self.quota.total) {
            Err(Full::Inbox)
        } else if !fits(sender, MAX_MESSAGES_A_SENDER, self.quota.per_sender) {
            Err(Full::SendersShare)
        } else {
            Ok(())
        }
    }

    pub(super) fn charge(&mut self, from: Address, bytes: u64) {
        for usage in [&mut self.total, self.senders.entry(from).or_default()] {
            usage.messages += 1;
            usage.bytes += bytes;
        }
    }

    /// Undoes one [`Index::charge`].
    pub(super) fn refund(&mut self, from: Address, bytes: u64) {
        let sender = self.senders.entry(from).or_default();
        for usage in [&mut self.total, &mut *sender] {
            usage.messages -= 1;
            usage.bytes -= bytes;
        }
        if sender.messages == 0 {
            self.senders.remove(&from);
        }
    }

    pub(super) fn take_number(&mut self) -> u64 {
        let number = self.next_number;
        self.next_number = number.saturating_add(1);
        number
    }

    /// Adds a message that is on disk, and charges for it.
    pub(super) fn insert(&mut self, receipt: Receipt, &Envelope { from, bytes, .. }: &Envelope) {
        self.charge(from, bytes);
        self.known.insert(receipt.key, receipt.checksum);
        self.stored.insert(
            receipt.number,
            Stored {
                receipt,
                from,
                bytes,
                lent: false,
            },
        );
    }

    /// The oldest message that no reader holds, now held.
    pub(super) fn lend(&mut self) -> Option<Receipt> {
        let stored = self.stored.values_mut().find(|stored| !stored.lent)?;
        stored.lent = true;
        Some(stored.receipt)
    }

    pub(super) fn give_back(&mut self, number: u64) {
        if let Some(stored) = self.stored.get_mut(&number) {
            stored.lent = false;
        }
    }

    /// Drops a message and its id.
    pub(super) fn remove(&mut self, number: u64) {
        if let Some(stored) = self.stored.remove(&number) {
            self.known.remove(&stored.receipt.key);
            self.refund(stored.from, stored.bytes);
        }
    }

    /// Remembers the id of a received message, and gives those that are forgotten to make way.
    pub(super) fn remember(&mut self, now: Instant, receipt: Receipt) -> Vec<Receipt> {
        self.known.insert(receipt.key, receipt.checksum);
        self.taken.push_back((now, receipt));
        let expired = self
            .taken
            .partition_point(|&(at, _)| now - at > REMEMBER_FOR);
        let surplus = self.taken.len().saturating_sub(MAX_REMEMBERED);
        let forgotten: Vec<_> = self
            .taken
            .drain(..expired.max(surplus))
            .map(|(_, r)| r)
            .collect();
        for receipt in &forgotten {
            self.known.remove(&receipt.key);
        }
        forgotten
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOMY: Quota = Quota {
        total: u64::MAX,
        per_sender: u64::MAX,
    };

    fn receipt(number: u64) -> Receipt {
        Receipt {
            number,
            key: Key(number.into()),
            checksum: 0,
        }
    }

    #[test]
    fn ids_are_forgotten_after_a_day_or_past_the_count() {
        let (mut index, start) = (Index::new(ROOMY, 0), Instant::now());
        for number in 0..MAX_REMEMBERED as u64 {
            assert!(index.remember(start, receipt(number)).is_empty());
        }
        assert_eq!(
            index.remember(start + REMEMBER_FOR, receipt(1 << 40)).len(),
            1
        );
        assert_eq!((index.known(Key(0)), index.known(Key(1))), (None, Some(0)));
        index.remember(
            start + REMEMBER_FOR + Duration::from_secs(1),
            receipt(1 << 41),
        );
        assert_eq!(index.known.len(), 2);
    }

    #[test]
    fn empty_messages_fill_a_senders_share_and_then_the_inbox() {
        let mut index = Index::new(ROOMY, 0);
        for sender in 0..4 {
            let from = Address::from_public_key(&[sender; 32]);
            let envelope = Envelope {
                from,
                id: String::new(),
                bytes: 0,
            };
            for _ in 0..MAX_MESSAGES_A_SENDER {
                assert_eq!(index.check_room(&envelope), Ok(()));
                index.charge(from, 0);
            }
            let full = if sender < 3 {
                Full::SendersShare
            } else {
                Full::Inbox
            };
            assert_eq!(index.check_room(&envelope), Err(full));
        }
    }
}
