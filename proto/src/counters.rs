//! What a router has counted, as a list that a driver can export without knowing the schemes.

use strum::{EnumCount, IntoEnumIterator};

/// Whether a reading only rises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadingKind {
    /// A total since the start.
    Counter,
    /// A present value.
    Gauge,
}

/// One sample of one metric.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// The whole Prometheus name.
    pub name: &'static str,
    /// One sentence on what it counts.
    pub help: &'static str,
    /// Counter or gauge.
    pub kind: ReadingKind,
    /// A label's name and value. Both are constants, so cardinality is bounded.
    pub label: Option<(&'static str, &'static str)>,
    /// The value.
    pub value: f64,
}

/// Every reading of a router. Readings of one name are adjacent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counters(pub Vec<Reading>);

impl Counters {
    /// The sum of the readings of this name, if there are any.
    pub fn total(&self, name: &str) -> Option<f64> {
        let named = self.0.iter().filter(|reading| reading.name == name);
        named.map(|reading| reading.value).reduce(|a, b| a + b)
    }

    /// The reading of this name whose label has this value.
    pub fn labelled(&self, name: &str, value: &str) -> Option<f64> {
        self.0
            .iter()
            .find(|r| r.name == name && r.label.is_some_and(|(_, v)| v == value))
            .map(|reading| reading.value)
    }

    /// Adds a reading, which is a counter if its name ends in `_total`.
    pub(crate) fn add(&mut self, name: &'static str, help: &'static str, value: f64) {
        self.push(name, help, None, value);
    }

    /// Adds a reading for each value of a label.
    pub(crate) fn add_by(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'static str, u64)>,
    ) {
        for (which, value) in values {
            self.push(name, help, Some((label, which)), value as f64);
        }
    }

    fn push(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: Option<(&'static str, &'static str)>,
        value: f64,
    ) {
        let kind = match name.ends_with("_total") {
            true => ReadingKind::Counter,
            false => ReadingKind::Gauge,
        };
        self.0.push(Reading {
            name,
            help,
            kind,
            label,
            value,
        });
    }
}

/// Why a packet or a frame went no further.
#[derive(Clone, Copy, Debug, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Dropped {
    Malformed,
    /// Of a kind that a later version added.
    UnknownKind,
    TooLarge,
    HopLimit,
    NoRoute,
    /// The target's label was not learned in time, for a scheme that may not fall back.
    NoLabel,
}

/// A limit on what other nodes can make this one hold or do.
#[derive(Clone, Copy, Debug, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Limit {
    PathLength,
    RingContacts,
    RingEntries,
    RingSearches,
    HierarchyEntries,
    HierarchySearch,
    Flows,
    Notices,
    Names,
    HealingDials,
    WillSize,
}

/// The counts that belong to no one scheme.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) forwarded: u64,
    pub(crate) stepped_down: u64,
    dropped: [u64; Dropped::COUNT],
    limited: [u64; Limit::COUNT],
}

impl Tally {
    pub(crate) fn dropped(&mut self, reason: Dropped) {
        self.dropped[reason as usize] += 1;
    }

    pub(crate) fn limited(&mut self, limit: Limit) {
        self.limited[limit as usize] += 1;
    }

    pub(crate) fn report(&self, counters: &mut Counters) {
        counters.add(
            "mesh_packets_forwarded_total",
            "Packets relayed for other nodes.",
            self.forwarded as f64,
        );
        counters.add(
            "mesh_packets_stepped_down_total",
            "Times that a packet found no way on by one rung and tried a lower one.",
            self.stepped_down as f64,
        );
        counters.add_by(
            "mesh_packets_dropped_total",
            "Packets and frames that the router dropped.",
            "reason",
            Dropped::iter().map(Into::into).zip(self.dropped),
        );
        counters.add_by(
            "mesh_router_limit_hits_total",
            "Times that the router refused or evicted something because of a limit.",
            "limit",
            Limit::iter().map(Into::into).zip(self.limited),
        );
    }
}
