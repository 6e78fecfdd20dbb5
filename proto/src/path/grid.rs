//! The grid rules.

use std::fmt;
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
