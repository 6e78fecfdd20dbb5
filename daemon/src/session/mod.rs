//! Sessions: QUIC connections from end to end, whose packets ride the overlay.
//!
//! Only the end that dialled a session opens streams on it, one for each job. So `--accept-from` is decided once,
//! when a session is accepted, and two nodes that dial each other at once have nothing to settle. An unused session
//! sends nothing, and both ends drop it after [`IDLE`].

mod accept;
mod dial;
mod forward;
mod ip;
mod message;
mod names;
mod socket;
mod window;
pub(crate) mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mesh_proto::{Address, Name};
use quinn::{Connection, Endpoint, TokioRuntime, TransportConfig, VarInt};
use tokio::sync::{Semaphore, mpsc};

use self::socket::OverlaySocket;
use crate::identity::Identity;
use crate::inbox::Inbox;
use crate::lock;
use crate::metrics::Tally;
use crate::node::SessionPacket;
use crate::queries::Queries;

/// Also the longest outage that a forwarded connection outlasts.
const IDLE: Duration = Duration::from_secs(60);
/// Of each kind, dialled and accepted. Each takes about 50 kB.
const MAX_SESSIONS: usize = 1024;
/// Jobs that one session carries at once; further ones wait. A browser behind a forwarded port opens a few dozen.
const MAX_STREAMS_A_SESSION: u32 = 256;
/// Jobs served for all other nodes together. With the window, this bounds what they can make us buffer.
const MAX_STREAMS: usize = 512;
/// Enough for 160 Mbit/s across a round trip of 100 ms.
const STREAM_WINDOW: u32 = 2 << 20;
/// With the overlay's header, this fits one datagram of a link on Ethernet.
const PACKET: u16 = 1280;
/// A lost first packet is sent again after three of these. QUIC's own guess would make that a second.
const INITIAL_RTT: Duration = Duration::from_millis(50);

/// What other nodes may do here. A reload replaces it.
pub(crate) struct Policy {
    /// If not empty, who may open a session.
    pub(crate) accept_from: BTreeSet<Address>,
    /// The `HOST:PORT` behind each exposed port.
    pub(crate) exposed: BTreeMap<u16, String>,
}

impl Policy {
    fn accepts(&self, peer: Address) -> bool {
        self.accept_from.is_empty() || self.accept_from.contains(&peer)
    }
}

/// What this node serves to others.
pub(crate) struct Services {
    pub(crate) name: Option<Name>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) ip: bool,
}

pub(crate) struct Sessions {
    endpoint: Endpoint,
    identity: Identity,
    queries: Arc<Queries>,
    tally: Arc<Tally>,
    services: Services,
    policy: Mutex<Policy>,
    dialled: Mutex<dial::Table>,
    /// By `Connection::stable_id`.
    accepted: Mutex<BTreeMap<usize, (Address, Connection)>>,
    streams: Arc<Semaphore>,
    keyed: Mutex<ip::Table>,
}

impl Sessions {
    /// Starts accepting sessions from `packets`.
    pub(crate) fn start(
        identity: Identity,
        packets: mpsc::Receiver<SessionPacket>,
        queries: Arc<Queries>,
        tally: Arc<Tally>,
        services: Services,
        policy: Policy,
    ) -> io::Result<Arc<Self>> {
        let socket = OverlaySocket {
            outgoing: queries.core().session_packets(),
            incoming: Mutex::new(packets),
        };
        let mut server = identity.server_config(wire::ALPN);
        server
            .transport_config(transport(MAX_STREAMS_A_SESSION))
            .migration(false);
        let endpoint = Endpoint::new_with_abstract_socket(
            identity.endpoint_config(wire::ALPN),
            Some(server),
            Arc::new(socket),
            Arc::new(TokioRuntime),
        )?;
        let sessions = Arc::new(Self {
            endpoint,
            identity,
            queries,
            tally,
            services,
            policy: Mutex::new(policy),
            dialled: Mutex::default(),
            accepted: Mutex::default(),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            keyed: Mutex::default(),
        });
        tokio::spawn(sessions.clone().accept());
        Ok(sessions)
    }

    /// Applies `policy`, and ends the sessions of nodes that it no longer accepts.
    pub(crate) fn set_policy(&self, policy: Policy) {
        for (peer, connection) in lock(&self.accepted).values() {
            if !policy.accepts(*peer) {
                connection.close(wire::NOT_ACCEPTED, b"");
            }
        }
        *lock(&self.policy) = policy;
    }

    pub(crate) fn count(&self) -> usize {
        self.endpoint.open_connections()
    }

    /// Tells the other end of every session that it is over.
    pub(crate) async fn close(&self) {
        /// Time for the packets to leave. There is no answer to wait for.
        const LINGER: Duration = Duration::from_millis(20);
        self.endpoint.close(wire::DONE, b"");
        let _ = tokio::time::timeout(LINGER, self.endpoint.wait_idle()).await;
    }
}

/// The settings of an end that lets the other open this many `streams`.
fn transport(streams: u32) -> Arc<TransportConfig> {
    let mut transport = TransportConfig::default();
    transport
        .max_concurrent_bidi_streams(streams.into())
        .max_concurrent_uni_streams(0u8.into())
        .stream_receive_window(STREAM_WINDOW.into())
        .send_window(2 * u64::from(STREAM_WINDOW))
        .max_idle_timeout(Some(VarInt::from_u32(IDLE.as_millis() as u32).into()))
        .congestion_controller_factory(Arc::new(window::Factory))
        .initial_rtt(INITIAL_RTT)
        .initial_mtu(PACKET)
        .min_mtu(PACKET)
        .mtu_discovery_config(None)
        .datagram_receive_buffer_size(Some(PACKET.into()))
        .datagram_send_buffer_size(PACKET.into());
    Arc::new(transport)
}

/// Makes the other end acknowledge a packet, or, if it has restarted, reset the session.
///
/// quinn has no call that sends a bare PING. Nobody reads the datagram, and newer ones push it out.
fn poke(connection: &Connection) {
    let _ = connection.send_datagram(bytes::Bytes::from_static(b"?"));
}
