//! The trees' section of a packet's header: a cursor that relays rewrite, then the target's labels.

use super::MAX_TREES;
use super::helper::{Role, Seat};
use crate::Address;

/// How a packet came to this node: greedily, or along the healed tree to one of its seats.
#[derive(Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub(super) enum Mode {
    Greedy,
    UpToOwn,
    UpToHelper,
    DownToOwn,
    DownToHelper,
}

/// The part of a section that relays rewrite. The labels follow it.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub(super) mode: Mode,
    pub(super) nearest: u32,
    /// The level of the seat that the packet last left.
    level: u32,
}

/// The target's label in each tree. One that is not known is empty.
pub(super) type Labels<'a> = [&'a [u8]; MAX_TREES];

impl Cursor {
    const LEN: usize = 9;
    pub(super) const START: Self = Self {
        mode: Mode::Greedy,
        nearest: u32::MAX,
        level: 0,
    };

    pub(super) fn decode([mode, a, b, c, d, level @ ..]: [u8; Self::LEN]) -> Option<Self> {
        Some(Self {
            mode: Mode::from_repr(mode)?,
            nearest: u32::from_be_bytes([a, b, c, d]),
            level: u32::from_be_bytes(level),
        })
    }

    pub(super) fn encode(self) -> [u8; Self::LEN] {
        let ([a, b, c, d], [e, f, g, h]) = (self.nearest.to_be_bytes(), self.level.to_be_bytes());
        [self.mode as u8, a, b, c, d, e, f, g, h]
    }

    /// Records a step up to `seat` from a seat at `level`, if that is progress.
    pub(super) fn climb(&mut self, level: u64, seat: Seat) -> Option<Address> {
        let level = u32::try_from(level).ok()?;
        let progress = match self.mode {
            Mode::Greedy => true,
            Mode::UpToOwn | Mode::UpToHelper => level < self.level,
            Mode::DownToOwn | Mode::DownToHelper => false,
        };
        self.level = level;
        self.mode = match seat.role {
            Role::Own => Mode::UpToOwn,
            Role::Helper => Mode::UpToHelper,
        };
        progress.then_some(seat.node)
    }

    /// Records a step down to `seat` from a seat at `level`, if that is progress.
    pub(super) fn descend(&mut self, level: u64, seat: Seat) -> Option<Address> {
        let level = u32::try_from(level).ok()?;
        let progress =
            !matches!(self.mode, Mode::DownToOwn | Mode::DownToHelper) || level > self.level;
        self.level = level;
        self.mode = match seat.role {
            Role::Own => Mode::DownToOwn,
            Role::Helper => Mode::DownToHelper,
        };
        progress.then_some(seat.node)
    }

    pub(super) fn is_for_helper(self) -> bool {
        matches!(self.mode, Mode::UpToHelper | Mode::DownToHelper)
    }
}

/// Splits a locator, in which each label follows a byte that gives its length.
pub(super) fn split(mut locator: &[u8]) -> Labels<'_> {
    std::array::from_fn(|_| {
        let next = locator
            .split_first()
            .and_then(|(&len, rest)| rest.split_at_checked(len.into()));
        let label;
        (label, locator) = next.unwrap_or_default();
        label
    })
}

pub(super) fn join<'a>(labels: impl Iterator<Item = &'a [u8]>, mut bytes: Vec<u8>) -> Vec<u8> {
    for label in labels {
        bytes.push(label.len() as u8);
        bytes.extend_from_slice(label);
    }
    bytes
}
