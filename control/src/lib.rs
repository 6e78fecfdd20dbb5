//! What meshctl and meshd say to each other, and where they meet.
//!
//! A connection to the control socket carries one job. It opens with a [`Request`] as a line of JSON, and
//! each answer is a line holding a [`Reply`]. Bulk bytes travel as *chunks*: a big-endian `u32` length of at
//! most [`MAX_CHUNK`], then that many bytes. An empty chunk marks the end, so a stream that was cut short is
//! never taken for a whole one.

pub mod manual;
mod peer;
pub mod places;
mod reply;

use mesh_proto::{Address, Cell, Name, Via};
use serde::{Deserialize, Serialize};

pub use peer::{Peer, PeerKind, PeerState, Peers};
pub use reply::{
    Envelope, Failure, FailureKind, InboxUsage, Reloaded, Reply, SendStep, Status, Trace,
};

/// The largest message, in bytes.
pub const MAX_MESSAGE: u64 = 1 << 30;
/// The longest message id, in bytes: room for a UUID or a SHA-512 in hex.
pub const MAX_ID: usize = 128;
/// The largest chunk, in bytes: it dwarfs the cost of a system call, and crosses a 20 kbit/s link in 30 s.
pub const MAX_CHUNK: usize = 64 << 10;

/// A job for the daemon.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[expect(missing_docs, reason = "each variant explains its fields")]
pub enum Request {
    /// Answered by a [`Status`].
    Status,
    /// Answered by [`Peers`].
    Peers,
    /// Starts dialling `peer`, written as for `--peer`.
    AddPeer { peer: String },
    /// Stops dialling `peer` and ends its link.
    RemovePeer { peer: String },
    /// Reads the settings again. Answered by [`Reloaded`].
    Reload,
    /// Answered by the router's snapshot of the ring.
    Ring,
    /// Answered by the router's snapshot of the paths that it relays.
    Routes,
    /// Answered by the router's snapshot of the trees.
    Tree,
    /// Answered by the router's snapshot of the hierarchy.
    Hierarchy,
    /// Answered by the router's snapshot of the explicit paths.
    Paths,
    /// Starts the flow to `to` on a path through `relays`. Answered by that path, once it works.
    PinPath { to: Address, relays: Vec<Address> },
    /// Moves this router to `cell`, or out of the grid.
    SetCell { cell: Option<Cell> },
    /// Answered by the address of the one live node that has `name`.
    Resolve { name: Name },
    /// Sends one probe, and waits `wait_ms` for it. Answered by a [`Trace`].
    Trace { to: Address, via: Via, wait_ms: u64 },
    /// Offers a message. Answered by [`SendStep`]s; its chunks follow [`SendStep::Ready`].
    Send {
        to: Address,
        via: Via,
        id: String,
        bytes: u64,
    },
    /// Takes the oldest message, waiting at most `wait_ms` for one, or for ever.
    ///
    /// Answered by an optional [`Envelope`], then the chunks, then a reply that vouches for them. The client
    /// writes the message out and sends an empty chunk; only then is it removed, and a last reply says so.
    Receive { wait_ms: Option<u64> },
    /// Connects to the service that `to` exposes as `port`. After the reply, chunks flow both ways.
    Forward { to: Address, via: Via, port: u16 },
}
