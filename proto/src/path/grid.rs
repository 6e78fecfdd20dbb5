//! The rules that shorten a path in a 3D virtual grid, as its paper gives them.
//!
//! Relay `i` arrives by D(i−1) and leaves by D(i). Of the paper's two readings of its conflict rule, this is the one
//! that reproduces its worked example: a relay yields to a rule that is executed, not to one that is only detected.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A cell of the virtual grid: right, up and top are the rising X, Y and Z.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cell(pub [i32; 3]);

/// Why some text is not a cell.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a cell is three whole numbers, X,Y,Z, such as 2,0,1")]
pub struct CellError;

impl FromStr for Cell {
    type Err = CellError;

    fn from_str(text: &str) -> Result<Self, CellError> {
        let parts: Result<Vec<i32>, _> = text.split(',').map(|part| part.trim().parse()).collect();
        let parts = parts.map_err(|_| CellError)?;
        parts.try_into().map(Self).map_err(|_| CellError)
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [x, y, z] = self.0;
        write!(f, "{x},{y},{z}")
    }
}

impl Cell {
    fn offset_to(self, other: Self) -> [i64; 3] {
        std::array::from_fn(|axis| i64::from(other.0[axis]) - i64::from(self.0[axis]))
    }

    /// The fewest steps to `other`.
    pub(super) fn distance(self, other: Self) -> u64 {
        self.offset_to(other).map(i64::unsigned_abs).iter().sum()
    }

    /// The direction of `other`, if the two share a face.
    pub(super) fn toward(self, other: Self) -> Option<Direction> {
        let offset = self.offset_to(other);
        (Direction::ALL.into_iter()).find(|direction| direction.step().map(i64::from) == offset)
    }
}

/// The label of a link between two cells. The first four are horizontal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// X rises.
    Right,
    /// X falls.
    Left,
    /// Y rises.
    Up,
    /// Y falls.
    Down,
    /// Z rises.
    Top,
    /// Z falls.
    Bottom,
}

impl Direction {
    /// Each is next to its opposite.
    pub const ALL: [Self; 6] = [
        Self::Right,
        Self::Left,
        Self::Up,
        Self::Down,
        Self::Top,
        Self::Bottom,
    ];

    /// What it adds to a cell.
    pub fn step(self) -> [i32; 3] {
        let mut step = [0; 3];
        step[self as usize / 2] = 1 - 2 * (self as i32 % 2);
        step
    }

    pub(super) fn opposite(self) -> Self {
        Self::ALL[self as usize ^ 1]
    }

    fn is_vertical(self) -> bool {
        matches!(self, Self::Top | Self::Bottom)
    }

    /// The paper's ⋆: 1 straight on, −1 back, 0 a bend in the plane, 2 from vertical to horizontal.
    fn star(self, next: Self) -> Option<i8> {
        match (self.is_vertical(), next.is_vertical()) {
            _ if next == self => Some(1),
            _ if next == self.opposite() => Some(-1),
            (false, false) => Some(0),
            (true, false) => Some(2),
            (_, true) => None,
        }
    }
}

/// Why a stretch of a path is replaced: one of the paper's rules, or the general tightening.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::EnumCount,
    strum::EnumIter,
    strum::IntoStaticStr,
)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Rule {
    Shortcut1,
    Shortcut2,
    ZigZag,
    VShift,
    General,
}

/// One relay's local update.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GridUpdate {
    pub(super) rule: Rule,
    /// The hops that it replaces. Hop `i` leaves relay `i`.
    pub hops: Range<usize>,
    /// What it puts in their place.
    pub with: Vec<Direction>,
}

impl GridUpdate {
    /// What `relay` does, given D(i−1), D(i) and D(i+1). Earlier relays have claimed the hops before `claimed`.
    pub fn at(
        relay: usize,
        claimed: usize,
        arriving: Direction,
        leaving: Direction,
        after: Option<Direction>,
    ) -> Option<Self> {
        let first = relay.checked_sub(1).filter(|&first| first >= claimed)?;
        let (rule, replaced, with) = match (arriving.star(leaving)?, after) {
            (-1, _) => (Rule::Shortcut1, 2, vec![]),
            (0, Some(after)) if arriving.star(after) == Some(-1) => {
                (Rule::Shortcut2, 3, vec![leaving])
            }
            (1, Some(after)) if leaving.star(after) == Some(0) => {
                (Rule::ZigZag, 3, vec![arriving, after, leaving])
            }
            (2, _) => (Rule::VShift, 2, vec![leaving, arriving]),
            _ => return None,
        };
        let hops = first..first + replaced;
        Some(Self { rule, hops, with })
    }
}
