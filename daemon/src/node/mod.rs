//! The core task, which owns the router, the links and the IP interface, and the handle to it.

mod core;
mod handle;
mod snapshot;
pub(crate) mod tally;
pub(crate) mod watched;

use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;
use mesh_proto::{Address, Router, Time, Via};
use tokio::sync::mpsc;

use self::core::{Channels, Core};
use crate::discover;
use crate::identity::Identity;
use crate::link::{self, Admission, Links, PeerSpec};
use crate::tun::Ip;

pub use handle::{Handle, PeerError};
pub use mesh_control::{Peer, PeerKind, PeerState};
pub use snapshot::Stats;

/// The channels' lengths. Each holds what several turns of the loop can produce.
const CALLS: usize = 64;
const SESSION_PACKETS: usize = 2_048;
const NOTICES: usize = 1_024;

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
pub fn start(settings: Settings, identity: &Identity) -> Result<Node, StartError> {
    let links = Links::new(&settings, identity, Instant::now())?;
    let ip = settings
        .tun
        .as_ref()
        .map(|tun| Ip::new(tun, identity.address()))
        .transpose()?;
    let (calls, calls_out) = mpsc::channel(CALLS);
    let (packets, from_sessions) = mpsc::channel(SESSION_PACKETS);
    let (to_sessions, session_packets) = mpsc::channel(SESSION_PACKETS);
    let (notices_in, notices) = mpsc::channel(NOTICES);
    let channels = Channels {
        calls: calls_out,
        from_sessions,
        to_sessions,
        notices: notices_in,
    };
    let handle = Handle { calls, packets };
    tokio::spawn(link::watch::addresses(handle.clone()));
    for interface in settings.discover {
        tokio::spawn(discover::run(interface, identity.address(), handle.clone()));
    }
    let core = Core::new(
        Router::new(settings.router, Time::ZERO),
        links,
        ip,
        channels,
    );
    Ok(Node {
        handle,
        session_packets,
        notices,
        task: tokio::spawn(core.run()),
    })
}

/// The label under which a session exports the secret for its IP packets.
pub const IP_SECRET_LABEL: &[u8] = b"EXPORTER-mesh-ip";
