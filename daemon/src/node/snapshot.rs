//! What the core task shows of itself: plain values for `meshctl`, the metrics and the tests.

use std::net::SocketAddr;

use mesh_proto::Address;
use serde::{Deserialize, Serialize};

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

/// The state of the links and the IP interface as a whole.
#[derive(Clone, Debug, Default)]
pub struct Stats {
    /// The addresses bound, with the ports that the kernel chose for port 0.
    pub listening: Vec<SocketAddr>,
    /// UDP payload bytes sent on all links, ever.
    pub sent_bytes: u64,
    /// UDP payload bytes received, ever.
    pub received_bytes: u64,
    /// IP packets taken from the interface and sent.
    pub ip_sent: u64,
    /// IP packets handed to the interface.
    pub ip_received: u64,
    /// Packets dropped outside the router, by reason. The reasons are a fixed set.
    pub drops: Vec<(&'static str, u64)>,
    /// What has happened to links, by kind. The kinds are a fixed set.
    pub link_events: Vec<(&'static str, u64)>,
    /// The addresses under which two nodes have lately been seen running at once.
    pub clones: Vec<Address>,
    /// Standing faults that the operator should know of, already escaped and logged.
    pub warnings: Vec<String>,
}
