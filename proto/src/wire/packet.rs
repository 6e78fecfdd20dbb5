//! Packets: a fixed header, the ladder, and the payload.
//!
//! The ladder is a section for each rung that may still carry the packet, highest first. Only that rung reads
//! a section, and stepping down removes it.

use bytes::{BufMut, BytesMut};
use serde::{Deserialize, Serialize};

use super::FrameError;
use crate::{Address, Via};

/// Four times the longest stored path.
const HOP_LIMIT: u16 = 4096;
const VIA_BITS: u8 = 0b011;
const NEAREST_BIT: u8 = 0b100;

/// A way of forwarding, from the sturdiest to the shortest.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::FromRepr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[repr(u8)]
pub enum Rung {
    /// Greedily, by address.
    Ring,
    /// By the target's labels.
    Tree,
    /// By the target's cluster address.
    Hierarchy,
    /// Along a list of links.
    Path,
}

/// What the payload is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Kind {
    Session = 0,
    Ip = 1,
    /// A control frame for a far node.
    Post = 2,
    /// A whole packet on a detour.
    Tunnel = 3,
    /// A record of the way, to which each node adds itself.
    Survey = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// A `Kind`. Relays pass on those that they do not know.
    kind: u8,
    /// Relays keep the bits that they do not know.
    flags: u8,
    pub(crate) flow: u8,
    pub(crate) hops_left: u16,
    pub(crate) source: Address,
    pub(crate) target: Address,
}

/// One rung's part of the ladder.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Section<'a> {
    /// A `Rung`. A relay steps down past one that it does not know.
    pub(crate) rung: u8,
    pub(crate) body: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Packet<'a> {
    pub(crate) header: Header,
    pub(crate) ladder: &'a [u8],
    pub(crate) payload: &'a [u8],
}

impl Header {
    pub(crate) const LEN: usize = 7 + 2 * Address::LEN;

    pub(crate) fn new(kind: Kind, via: Via, source: Address, target: Address) -> Self {
        Self {
            kind: kind as u8,
            flags: via as u8,
            flow: 0,
            hops_left: HOP_LIMIT,
            source,
            target,
        }
    }

    /// Makes the packet one for whichever node is nearest the target on the ring.
    pub(crate) fn for_nearest(mut self) -> Self {
        self.flags |= NEAREST_BIT;
        self
    }

    pub(crate) fn is_for_nearest(&self) -> bool {
        self.flags & NEAREST_BIT != 0
    }

    pub(crate) fn kind(&self) -> Option<Kind> {
        Kind::from_repr(self.kind)
    }

    pub(crate) fn via(&self) -> Via {
        Via::from_repr(self.flags & VIA_BITS).unwrap_or_default()
    }

    pub(crate) fn is_urgent(&self) -> bool {
        matches!(self.kind(), Some(Kind::Post | Kind::Survey))
    }

    /// Addresses are hashes already, so a few bits of each will do.
    pub(crate) fn flow_hash(&self) -> u32 {
        let ends = self.source.position() as u32 ^ (self.target.position() >> 32) as u32;
        let which = u32::from(u16::from_be_bytes([self.kind, self.flow]));
        ends ^ which.wrapping_mul(0x9e37_79b1)
    }

    /// Writes a whole packet, which the caller has found to be within `MAX_PACKET`.
    pub(crate) fn encode(
        &self,
        top: Section<'_>,
        below: &[u8],
        payload: &[u8],
        out: &mut BytesMut,
    ) {
        out.put_slice(&[self.kind, self.flags, self.flow]);
        out.put_u16(self.hops_left);
        out.put_slice(self.source.as_bytes());
        out.put_slice(self.target.as_bytes());
        out.put_u16((top.encoded_len() + below.len()) as u16);
        top.encode(out);
        out.put_slice(below);
        out.put_slice(payload);
    }
}

impl<'a> Section<'a> {
    pub(crate) fn new(rung: Rung, body: &'a [u8]) -> Self {
        Self {
            rung: rung as u8,
            body,
        }
    }

    pub(crate) fn encoded_len(&self) -> usize {
        3 + self.body.len()
    }

    pub(crate) fn encode(&self, out: &mut impl BufMut) {
        out.put_u8(self.rung);
        out.put_u16(self.body.len() as u16);
        out.put_slice(self.body);
    }

    /// The top section of `ladder`, and those below it.
    pub(crate) fn split(ladder: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&[rung, high, low], rest) = ladder.split_first_chunk()?;
        let (body, below) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        Some((Self { rung, body }, below))
    }
}

impl<'a> Packet<'a> {
    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self, FrameError> {
        Self::parse(bytes).ok_or(FrameError::Malformed)
    }

    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[kind, flags, flow, high, low], rest) = bytes.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (&target, rest) = rest.split_first_chunk()?;
        let (&ladder_len, rest) = rest.split_first_chunk()?;
        let (ladder, payload) = rest.split_at_checked(u16::from_be_bytes(ladder_len).into())?;
        let mut unread = ladder;
        while !unread.is_empty() {
            unread = Section::split(unread)?.1;
        }
        let header = Header {
            kind,
            flags,
            flow,
            hops_left: u16::from_be_bytes([high, low]).min(HOP_LIMIT),
            source: Address::from_bytes(source),
            target: Address::from_bytes(target),
        };
        Some(Self {
            header,
            ladder,
            payload,
        })
    }
}
