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

pub(crate) use handle::{Handle, PeerError};
pub(crate) use mesh_control::{Peer, PeerKind, PeerState};
pub(crate) use snapshot::Stats;

/// The channels' lengths. Each holds what several turns of the loop can produce.
const CALLS: usize = 64;
const SESSION_PACKETS: usize = 2_048;
const NOTICES: usize = 1_024;

/// All that the core task is started with.
pub(crate) struct Settings {
    /// The router's own settings.
    pub(crate) router: mesh_proto::Config,
    /// Where to accept links. With none, the node only dials.
    pub(crate) listen: Vec<SocketAddr>,
    /// Whom to dial.
    pub(crate) peers: Vec<PeerSpec>,
    /// Who may link.
    pub(crate) admission: Admission,
    /// The interfaces on which to look for neighbours.
    pub(crate) discover: Vec<String>,
    /// Whether to dial healing links, and to tell the router where its neighbours are.
    pub(crate) heal_dial: bool,
    /// The IP interface, if any.
    pub(crate) tun: Option<TunSettings>,
}

/// The IP interface.
#[derive(Clone, Debug)]
pub(crate) struct TunSettings {
    /// Its name.
    pub(crate) name: String,
    /// Its MTU, if not the default.
    pub(crate) mtu: Option<u16>,
}

/// Why the core task could not start. The text names the cause and its cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct StartError(pub(crate) String);

/// One QUIC packet of an end-to-end session.
#[derive(Debug)]
pub(crate) struct SessionPacket {
    /// The other end.
    pub(crate) peer: Address,
    /// The scheme that it is to travel, or did travel, by.
    pub(crate) via: Via,
    /// The packet.
    pub(crate) bytes: Bytes,
}

/// What the core task tells the rest of the daemon.
#[derive(Debug)]
pub(crate) enum Notice {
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
pub(crate) struct Node {
    /// The way to ask things of it.
    pub(crate) handle: Handle,
    /// Session packets that have arrived.
    pub(crate) session_packets: mpsc::Receiver<SessionPacket>,
    /// All else that it has to tell.
    pub(crate) notices: mpsc::Receiver<Notice>,
    /// The task itself. It ends after [`Handle::shutdown`], or by a panic.
    pub(crate) task: tokio::task::JoinHandle<()>,
}

/// Binds the sockets, makes the IP interface, and spawns the core task on the current runtime.
pub(crate) fn start(settings: Settings, identity: &Identity) -> Result<Node, StartError> {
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
pub(crate) const IP_SECRET_LABEL: &[u8] = b"EXPORTER-mesh-ip";
