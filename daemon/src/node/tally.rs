//! What the core task counts and warns of. Every label is a constant, so the metrics' cardinality is bounded.

use strum::{EnumCount, IntoEnumIterator};

/// Why a packet was dropped outside the router.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Dropped {
    QueueFull,
    QueueDelay,
    Fragment,
    /// The kernel would not send it.
    Socket,
    /// The sessions' task has fallen behind.
    SessionBacklog,
    /// It is not IPv6 for one mesh address, or this node has no IP interface.
    IpUnroutable,
    IpWrongSource,
    IpTooBig,
    IpNoSession,
    IpAltered,
    IpReplayed,
    /// The kernel would not take it.
    IpInterface,
}

/// What can happen to a link, or to an attempt at one.
#[derive(Clone, Copy, Debug, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Happened {
    Up,
    Suspect,
    /// It went down by silence.
    Dead,
    /// It went down in any other way.
    Closed,
    DialFailed,
    Refused,
    Malformed,
    Backlog,
    ClonedKey,
    HandshakeLimit,
    LinkLimit,
    HealDial,
    HealDialRefused,
    DiscoveryLimit,
}

#[derive(Default)]
pub(crate) struct Tally {
    drops: [u64; Dropped::COUNT],
    happenings: [u64; Happened::COUNT],
    pub(crate) sent_bytes: u64,
    pub(crate) received_bytes: u64,
    pub(crate) ip_sent: u64,
    pub(crate) ip_received: u64,
    pub(crate) warnings: Vec<String>,
}

impl Tally {
    pub(crate) fn dropped(&mut self, why: Dropped) {
        self.drops[why as usize] += 1;
    }

    pub(crate) fn happened(&mut self, what: Happened) {
        self.happenings[what as usize] += 1;
    }

    /// Logs a standing fault, the first time only. The text must come from a bounded set.
    pub(crate) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            tracing::warn!("{warning}");
            self.warnings.push(warning);
        }
    }

    pub(crate) fn drops(&self) -> Vec<(&'static str, u64)> {
        Dropped::iter().map(Into::into).zip(self.drops).collect()
    }

    pub(crate) fn happenings(&self) -> Vec<(&'static str, u64)> {
        Happened::iter()
            .map(Into::into)
            .zip(self.happenings)
            .collect()
    }
}
