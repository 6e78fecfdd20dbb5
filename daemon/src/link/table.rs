//! The connections, and the ports of those that are links.
//!
//! There is at most one link to a peer. A port is used again only once the router has been told that it is down.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::task::Context;
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use mesh_proto::{Address, Channel, LinkEvent, Port};
use quinn_proto::{ConnectionHandle, Endpoint, Side};

use super::admission::{Admission, Binding};
use super::dial::Lookups;
use super::pipe::{self, Pipe};
use super::refusals::Refusals;
use super::roster::{EntryId, Roster};
use super::round_trip::RoundTrip;
use super::socket::{BATCH, MAX_MESSAGE, Sockets};
use super::wire::{ALPN, Hello};
use crate::identity::Identity;
use crate::node::tally::Tally;
use crate::node::{Settings, StartError};

/// Five times the largest hub that we test. An idle link takes about 60 KB.
const MAX_LINKS: usize = 1_024;

/// What the router must be told.
pub(crate) enum Report {
    Link(Port, LinkEvent),
    Frame(Port, Channel, Bytes),
    /// A healing dial gave no link.
    DialFailed(Address),
}

/// A peer that has been admitted.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) address: Address,
    pub(super) binding: Binding,
    pub(super) hello: Hello,
    pub(super) healed: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Phase {
    Handshaking,
    /// The peer has proved its key, and owes its hello.
    Greeting(Binding),
    /// The peer has the lower address, and has not yet said to keep this connection.
    Admitted(Member),
    /// There is another link to the peer, which is being probed.
    Contesting(Member),
    Up(Member, Port),
    /// Kept only until QUIC has done with it.
    Closed,
}

pub(super) struct Connection {
    pub(super) pipe: Pipe,
    pub(super) phase: Phase,
    pub(super) socket: usize,
    /// What it was dialled for, if this end dialled.
    pub(super) entry: Option<EntryId>,
    pub(super) born: Instant,
    pub(super) round_trip: RoundTrip,
    /// The first of its timers, as of its last flush.
    pub(super) deadline: Option<Instant>,
    pub(super) needs_flush: bool,
}

/// Indexed by the endpoint's own handles, which are small. A handle is valid until its connection has drained.
#[derive(Default)]
pub(super) struct Connections(Vec<Option<Box<Connection>>>);

impl Connections {
    pub(super) fn iter(&self) -> impl Iterator<Item = (ConnectionHandle, &Connection)> {
        let slots = self.0.iter().enumerate();
        slots.filter_map(|(index, slot)| Some((ConnectionHandle(index), slot.as_deref()?)))
    }

    pub(super) fn matching(&self, test: impl Fn(&Connection) -> bool) -> Vec<ConnectionHandle> {
        self.iter()
            .filter(|(_, c)| test(c))
            .map(|(handle, _)| handle)
            .collect()
    }

    pub(super) fn remove(&mut self, handle: ConnectionHandle) {
        self.0[handle.0] = None;
    }
}

impl Index<ConnectionHandle> for Connections {
    type Output = Connection;

    fn index(&self, handle: ConnectionHandle) -> &Connection {
        self.0[handle.0]
            .as_ref()
            .expect("no handle outlives its connection")
    }
}

impl IndexMut<ConnectionHandle> for Connections {
    fn index_mut(&mut self, handle: ConnectionHandle) -> &mut Connection {
        self.0[handle.0]
            .as_mut()
            .expect("no handle outlives its connection")
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Slot {
    Free,
    Used(ConnectionHandle),
    /// The link is gone, but the router has not yet heard.
    Closing,
}

pub(crate) struct Links {
    pub(crate) tally: Tally,
    pub(super) now: Instant,
    pub(super) identity: Identity,
    pub(super) instance: [u8; 8],
    pub(super) admission: Admission,
    pub(super) heal_dial: bool,
    pub(super) sockets: Sockets,
    pub(super) endpoint: Endpoint,
    pub(super) connections: Connections,
    pub(super) ports: Vec<Slot>,
    pub(super) by_peer: BTreeMap<Address, ConnectionHandle>,
    pub(super) contesting: Vec<ConnectionHandle>,
    pub(super) roster: Roster,
    pub(super) lookups: Lookups,
    pub(super) refusals: Refusals,
    /// Where the peers of links lately lost were, newest last.
    pub(super) lost: VecDeque<(Instant, SocketAddr)>,
    pub(super) reports: VecDeque<Report>,
    pub(super) to_flush: Vec<ConnectionHandle>,
    /// No connection's timer is due before this.
    pub(super) deadline: Option<Instant>,
    /// The kernel fills the first; QUIC decrypts in the second, which it must own.
    pub(super) incoming: Vec<u8>,
    pub(super) block: BytesMut,
    pub(super) outgoing: Vec<u8>,
}

impl Links {
    pub(crate) fn new(
        settings: &Settings,
        identity: &Identity,
        now: Instant,
    ) -> Result<Self, StartError> {
        let mut tally = Tally::default();
        let mut server = identity.server_config(ALPN);
        server.transport_config(pipe::transport(Side::Server));
        let config = Arc::new(identity.endpoint_config(ALPN));
        let mut links = Self {
            sockets: Sockets::listen(&settings.listen, &mut tally)?,
            tally,
            now,
            identity: identity.clone(),
            instance: rand::random(),
            admission: Admission::default(),
            heal_dial: settings.heal_dial,
            endpoint: Endpoint::new(config, Some(Arc::new(server)), true, None),
            connections: Connections::default(),
            ports: Vec::new(),
            by_peer: BTreeMap::new(),
            contesting: Vec::new(),
            roster: Roster::default(),
            lookups: Lookups::new(),
            refusals: Refusals::default(),
            lost: VecDeque::new(),
            reports: VecDeque::new(),
            to_flush: Vec::new(),
            deadline: None,
            incoming: vec![0; BATCH * MAX_MESSAGE],
            block: BytesMut::new(),
            outgoing: Vec::new(),
        };
        links.reconfigure(settings.peers.clone(), settings.admission.clone());
        Ok(links)
    }

    /// Sets the time for the calls that follow.
    pub(crate) fn advance(&mut self, now: Instant) {
        self.now = now;
    }

    /// Whether there may be something to receive. If not, the task is woken when there is.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        self.poll_lookups(cx) | self.sockets.poll(cx)
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.deadline
            .into_iter()
            .chain(self.roster.deadline())
            .min()
    }

    pub(crate) fn poll_report(&mut self) -> Option<Report> {
        let report = self.reports.pop_front()?;
        if let Report::Link(port, LinkEvent::Down | LinkEvent::Removed) = report {
            self.ports[usize::from(port.0)] = Slot::Free;
        }
        Some(report)
    }

    pub(super) fn insert(
        &mut self,
        (handle, quic): (ConnectionHandle, quinn_proto::Connection),
        socket: usize,
        entry: Option<EntryId>,
    ) {
        let slots = &mut self.connections.0;
        slots.resize_with(slots.len().max(handle.0 + 1), || None);
        slots[handle.0] = Some(Box::new(Connection {
            pipe: Pipe::new(quic),
            phase: Phase::Handshaking,
            socket,
            entry,
            born: self.now,
            round_trip: RoundTrip::new(self.now),
            deadline: None,
            needs_flush: false,
        }));
        self.touch(handle);
    }

    /// The connection, which will be flushed because it may now have something to send.
    pub(super) fn touch(&mut self, handle: ConnectionHandle) -> &mut Connection {
        let connection = &mut self.connections[handle];
        if !std::mem::replace(&mut connection.needs_flush, true) {
            self.to_flush.push(handle);
        }
        connection
    }

    /// Gives the connection the lowest free port.
    pub(super) fn take_port(&mut self, handle: ConnectionHandle) -> Option<Port> {
        if self.by_peer.len() >= MAX_LINKS {
            return None;
        }
        let index = self
            .ports
            .iter()
            .position(|&slot| slot == Slot::Free)
            .unwrap_or_else(|| {
                self.ports.push(Slot::Free);
                self.ports.len() - 1
            });
        self.ports[index] = Slot::Used(handle);
        Some(Port(index as u16))
    }

    pub(super) fn at_port(&self, port: Port) -> Option<ConnectionHandle> {
        match self.ports.get(usize::from(port.0))? {
            Slot::Used(handle) => Some(*handle),
            Slot::Free | Slot::Closing => None,
        }
    }

    pub(super) fn link_to(&self, peer: Address) -> Option<(ConnectionHandle, Member, Port)> {
        let handle = *self.by_peer.get(&peer)?;
        match self.connections[handle].phase {
            Phase::Up(member, port) => Some((handle, member, port)),
            _ => None,
        }
    }
}
