//! What a router hands to its driver.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::{Address, Port, Rung, Via};

/// The two ways in which a link carries frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    /// Reliable and in order for as long as the link lives. At most [`MAX_FRAME`](crate::MAX_FRAME) bytes.
    Control,
    /// May be lost or reordered. At most [`MAX_PACKET`](crate::MAX_PACKET) bytes.
    Data,
}

/// A frame for the driver to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// The link to send it on.
    pub port: Port,
    /// How to send it.
    pub channel: Channel,
    /// Routing traffic, which should not wait behind cargo.
    pub urgent: bool,
    /// The same for all the packets of a flow, for fair queueing.
    pub flow: u32,
    /// The whole frame.
    pub bytes: Bytes,
}

/// What a packet carries for the driver. Routers do not look inside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cargo {
    /// A packet of an end-to-end QUIC session.
    Session,
    /// A sealed IP packet.
    Ip,
}

/// Pairs a question to the mesh with its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueryId(pub(crate) u64);

/// Something that the driver may act on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A packet for this node.
    Delivered {
        /// Who it claims to be from. Only a session proves that.
        source: Address,
        /// The schemes that the sender allowed.
        via: Via,
        /// What kind of payload it is.
        cargo: Cargo,
        /// The payload.
        payload: Bytes,
    },
    /// The answer to [`Router::trace`](crate::Router::trace).
    Traced {
        /// The question.
        query: QueryId,
        /// The nodes that the packet crossed, both ends included.
        path: Vec<Address>,
        /// The lowest rung that carried it.
        via: Rung,
    },
    /// The answer to [`Router::resolve`](crate::Router::resolve).
    Resolved {
        /// The question.
        query: QueryId,
        /// The nodes that have signed for the name, latest first. Some may be dead.
        claimants: Vec<Address>,
    },
    /// A packet of ours found no way on. This is also seen during a brief repair.
    Unreachable {
        /// Where it was going.
        target: Address,
    },
    /// A healing link is wanted. Answer with a link, or with [`Router::dial_failed`](crate::Router::dial_failed).
    Dial {
        /// Who must answer.
        peer: Address,
        /// Where to try.
        endpoint: SocketAddr,
    },
    /// A healing link is no longer needed.
    HangUp {
        /// Its other end.
        peer: Address,
    },
    /// Something that the operator should know.
    Warning(String),
}
