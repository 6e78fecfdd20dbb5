//! The daemon's answers. Those that `--json` prints may gain fields, and never lose or rename one.

use std::fmt::Display;

use mesh_proto::{Address, Rung};
use serde::{Deserialize, Serialize};

/// One line from the daemon.
pub type Reply<T> = Result<T, Failure>;

/// Why a job was not done, in words for the user.
#[derive(Debug, Clone, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    /// What the client should do about it.
    pub kind: FailureKind,
    /// What happened, and the cure if there is one.
    pub message: String,
}

/// What a client should do about a [`Failure`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FailureKind {
    /// The request itself is wrong.
    BadInput,
    /// The same request may succeed in a moment.
    Transient,
    /// Trying again will not help until someone acts.
    #[serde(other)]
    Refused,
}

impl Failure {
    /// See [`FailureKind::BadInput`].
    pub fn bad_input(message: impl Display) -> Self {
        Self::new(FailureKind::BadInput, message)
    }

    /// See [`FailureKind::Transient`].
    pub fn transient(message: impl Display) -> Self {
        Self::new(FailureKind::Transient, message)
    }

    /// See [`FailureKind::Refused`].
    pub fn refused(message: impl Display) -> Self {
        Self::new(FailureKind::Refused, message)
    }

    fn new(kind: FailureKind, message: impl Display) -> Self {
        let message = format!("{message:#}");
        Self { kind, message }
    }
}

/// A node's health.
#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    /// This node's address.
    pub address: Address,
    /// The name that it publishes.
    pub name: Option<String>,
    /// The daemon's version.
    pub version: String,
    /// Seconds since it started.
    pub uptime_s: u64,
    /// The UDP endpoints that it listens on.
    pub listen: Vec<String>,
    /// The TCP endpoint of its metrics.
    pub metrics: Option<String>,
    /// How many links are up.
    pub links: usize,
    /// How many peers are known but down or suspect.
    pub links_not_up: usize,
    /// The next node on the ring.
    pub successor: Option<Address>,
    /// The node before this one on the ring.
    pub predecessor: Option<Address>,
    /// How many end-to-end sessions are open.
    pub sessions: usize,
    /// What waits to be received.
    pub inbox: InboxUsage,
    /// What an operator should look into.
    pub warnings: Vec<String>,
}

/// What an inbox holds.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct InboxUsage {
    /// Messages stored.
    pub messages: u64,
    /// Bytes stored, or set aside for messages that are arriving.
    pub bytes: u64,
    /// The most bytes that it may hold.
    pub quota_bytes: u64,
}

/// New settings were applied.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reloaded {
    /// The keys that changed but take effect only at the next start.
    pub needs_restart: Vec<String>,
}

/// A probe that came back.
#[derive(Debug, Serialize, Deserialize)]
pub struct Trace {
    /// The nodes that it crossed, both ends included.
    pub path: Vec<Address>,
    /// The rung that carried it.
    pub via: Rung,
    /// Its round trip.
    pub rtt_ms: f64,
}

/// How far a message has got.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SendStep {
    /// The destination has room: send the chunks.
    Ready,
    /// The destination has this many bytes so far.
    Received(u64),
    /// The destination has stored and synced it.
    Stored,
    /// The destination already stored a message with this id from us.
    Duplicate {
        /// The CRC-32 of that message.
        checksum: u32,
    },
}

/// What is known of a message besides its bytes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Envelope {
    /// The sender, authenticated by its key.
    pub from: Address,
    /// The id that the sender gave it.
    pub id: String,
    /// Its length.
    pub bytes: u64,
}
