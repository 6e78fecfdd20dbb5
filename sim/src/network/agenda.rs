//! What is yet to happen, in order of time.

use std::collections::BTreeMap;

use bytes::Bytes;
use mesh_proto::{Address, Channel, Port, Time};

/// Something that happens to one node.
pub(super) enum Job {
    Timer,
    /// For this port, if it still has the connection of this number.
    Link(Port, u64, News),
    /// A healing dial to this node succeeds or fails.
    Dial(Address),
}

/// What one end of a connection finds out.
pub(super) enum News {
    Frame(Channel, Bytes),
    Stopped,
    Removed,
    /// These three come to nothing if the silence of this number has ended.
    KeepAlive(u32),
    Suspect(u32),
    Dead(u32),
}

#[derive(Default)]
pub(super) struct Agenda(BTreeMap<Time, Vec<(usize, Job)>>);

impl Agenda {
    pub(super) fn push(&mut self, at: Time, node: usize, job: Job) {
        self.0.entry(at).or_default().push((node, job));
    }

    /// The jobs of the next moment, unless that is after `until`. Each node's stay in the order of their making.
    pub(super) fn pop(&mut self, until: Time) -> Option<(Time, Vec<(usize, Job)>)> {
        let next = self.0.first_entry().filter(|next| *next.key() <= until)?;
        let (at, mut jobs) = next.remove_entry();
        // Taking a node at a time keeps its tables in the processor's cache.
        jobs.sort_by_cached_key(|&(node, _)| node);
        Some((at, jobs))
    }
}
