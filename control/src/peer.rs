//! Links as `meshctl peers` shows them.

use mesh_proto::Address;
use serde::{Deserialize, Serialize};

/// Every link, and every peer that should have one.
#[derive(Debug, Serialize, Deserialize)]
pub struct Peers {
    /// One entry a peer.
    pub peers: Vec<Peer>,
}

/// Whether a link carries traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PeerState {
    /// It answers.
    Up,
    /// It has fallen silent, and traffic goes round it.
    Suspect,
    /// There is no link.
    Down,
}

/// How a link came to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PeerKind {
    /// The operator listed it here.
    Configured,
    /// The other end dialled.
    Accepted,
    /// It was found on a LAN.
    Discovered,
    /// It stands in for a dead node.
    Healed,
}

/// A link, or a peer with which there is none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    /// The peer's address, once known.
    pub address: Option<Address>,
    /// `HOST:PORT` as configured, or as seen.
    pub endpoint: String,
    /// Whether the link carries traffic.
    pub state: PeerState,
    /// How it came to be.
    pub kind: PeerKind,
    /// The smoothed round trip.
    pub rtt_ms: Option<f64>,
    /// Why it is down, already escaped.
    pub error: Option<String>,
    /// The cost that either end's operator added.
    pub added_cost: u32,
    /// The largest UDP payload that the link is known to carry.
    pub mtu: Option<u16>,
    /// UDP payload bytes sent on this link.
    pub sent_bytes: u64,
    /// UDP payload bytes received on this link.
    pub received_bytes: u64,
}
