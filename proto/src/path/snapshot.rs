//! The explicit paths as plain values.

use serde::{Deserialize, Serialize};

use super::Paths;
use super::grid::Cell;
use crate::Address;

/// The explicit paths that a node is using.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathsSnapshot {
    /// The node's own cell.
    pub cell: Option<Cell>,
    /// One for each target.
    pub paths: Vec<PathSnapshot>,
}

/// One flow's path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathSnapshot {
    /// The target.
    pub to: Address,
    /// The way there, both ends included.
    pub path: Vec<Address>,
    /// How often it has been tightened.
    pub rounds: u32,
    /// The sum of its links' costs.
    pub cost: u32,
    /// Only tightening may change it.
    pub pinned: bool,
}

impl Paths {
    pub(crate) fn snapshot(&self) -> PathsSnapshot {
        let paths = self.targets.iter().filter_map(|(&to, target)| {
            let path = target.working_path()?;
            Some(PathSnapshot {
                to,
                path: path.nodes.clone(),
                rounds: path.line.rounds,
                cost: path.cost,
                pinned: path.line.pinned,
            })
        });
        PathsSnapshot {
            cell: self.cells.cell(),
            paths: paths.collect(),
        }
    }
}
