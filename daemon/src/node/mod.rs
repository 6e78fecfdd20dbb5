//! The core task, which owns the router, the links and the IP interface, and the handle to it.

mod handle;
mod snapshot;

use std::net::SocketAddr;

use bytes::Bytes;
use mesh_proto::{Address, Via};
use tokio::sync::mpsc;

use crate::identity::Identity;
use crate::link::{Admission, PeerSpec};

pub use handle::{Handle, PeerError};
pub use snapshot::{Peer, PeerKind, PeerState, Stats};

/// All that the core task is started with.
pub struct Settings {
    /// The router's own settings.
    pub router: mesh_proto::Config,
    /// Where to accept links. With none, the node only dials.
    pub listen: Vec<SocketAddr>,
    /// Whom to dial.
    pub peers: Vec<PeerSpec>,
    /// Who may link.
    pub admission: Admission,
    /// The interfaces on which to look for neighbours.
    pub discover: Vec<String>,
    /// Whether to dial healing links, and to tell the router where its neighbours are.
    pub heal_dial: bool,
    /// The IP interface, if any.
    pub tun: Option<TunSettings>,
}

/// The IP interface.
#[derive(Clone, Debug)]
pub struct TunSettings {
    /// Its name.
    pub name: String,
    /// Its MTU, if not the default.
    pub mtu: Option<u16>,
}

/// Why the core task could not start. The text names the cause and its cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

/// One QUIC packet of an end-to-end session.
#[derive(Debug)]
pub struct SessionPacket {
    /// The other end.
    pub peer: Address,
    /// The scheme that it is to travel, or did travel, by.
    pub via: Via,
    /// The packet.
    pub bytes: Bytes,
}

/// What the core task tells the rest of the daemon.
#[derive(Debug)]
pub enum Notice {
    /// A router event that the core task does not act on itself: `Traced`, `Resolved`, `Unreachable`, `Warning`.
    Router(mesh_proto::Event),
    /// IP packets need a session with `peer`. It is repeated for as long as they do, at least every 10 s, and
    /// counts as use of a session that is already open.
    SessionNeeded {
        /// The other end.
        peer: Address,
        /// Whether only the peer's packets, sealed under keys unknown here, call for it.
        by_peer: bool,
    },
}

/// A running core task.
pub struct Node {
    /// The way to ask things of it.
    pub handle: Handle,
    /// Session packets that have arrived.
    pub session_packets: mpsc::Receiver<SessionPacket>,
    /// All else that it has to tell.
    pub notices: mpsc::Receiver<Notice>,
    /// The task itself. It ends after [`Handle::shutdown`], or by a panic.
    pub task: tokio::task::JoinHandle<()>,
}

/// Binds the sockets, makes the IP interface, and spawns the core task on the current runtime.
pub fn start(_settings: Settings, _identity: &Identity) -> Result<Node, StartError> {
    Err(StartError("links are not built yet".into()))
}

/// The label under which a session exports, with an empty context, the secret for its IP packets.
pub const IP_SECRET_LABEL: &[u8] = b"EXPORTER-mesh-ip";
