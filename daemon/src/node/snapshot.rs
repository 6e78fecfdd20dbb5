//! What the core task shows of itself: plain values for `meshctl`, the metrics and the tests.

use std::net::SocketAddr;

use mesh_proto::Address;

/// The state of the links and the IP interface as a whole.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    /// The addresses bound, with the ports that the kernel chose for port 0.
    pub(crate) listening: Vec<SocketAddr>,
    /// UDP payload bytes sent on all links, ever.
    pub(crate) sent_bytes: u64,
    /// UDP payload bytes received, ever.
    pub(crate) received_bytes: u64,
    /// IP packets taken from the interface and sent.
    pub(crate) ip_sent: u64,
    /// IP packets handed to the interface.
    pub(crate) ip_received: u64,
    /// Packets dropped outside the router, by reason. The reasons are a fixed set.
    pub(crate) drops: Vec<(&'static str, u64)>,
    /// What has happened to links, by kind. The kinds are a fixed set.
    pub(crate) link_events: Vec<(&'static str, u64)>,
    /// The addresses under which two nodes have lately been seen running at once.
    pub(crate) clones: Vec<Address>,
    /// Standing faults that the operator should know of, already escaped and logged.
    pub(crate) warnings: Vec<String>,
}
