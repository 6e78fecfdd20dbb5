//! Reads a map from the bytes of a file, whose format is found from its content.
//!
//! Each format's reader only walks its syntax and tells a [`Builder`] what it meets, so ids, attributes, repeats
//! and limits mean the same in all of them. No input makes a reader panic, recurse without bound, or take more
//! than linear time.

mod builder;
mod containerlab;
mod dot;
mod edge_list;
mod facts;
mod gml;
mod graphml;
mod json;
#[cfg(test)]
mod tests;
mod tokens;

use std::fmt;
use std::io::Read;
use std::path::Path;

use super::{GenerateError, Map};
use builder::Builder;

/// Ten times an edge list of 100,000 nodes, and two hundred times the Topology Zoo's largest file.
const MAX_FILE_BYTES: usize = 64 << 20;
/// Real maps nest under ten deep.
const MAX_DEPTH: usize = 64;

/// A map, with what its user should know of how it was read.
#[derive(Clone, Debug, PartialEq)]
pub struct Loaded {
    /// The map.
    pub map: Map,
    /// A line for each thing that was dropped or assumed.
    pub notices: Vec<String>,
}

/// Why some bytes are not a map.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub struct ParseError {
    /// The line at fault, counted from 1, unless it is the file as a whole.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

/// Why no map came of a file's name or a generator's.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", mesh_text::escape(.name), mesh_text::escape(.cause))]
pub struct LoadError {
    name: String,
    cause: String,
}

impl Map {
    /// The map in the file `source`, or from the generator that it names if there is no such file.
    pub fn load(source: &Path, seed: u64) -> Result<Loaded, LoadError> {
        let name = source.to_string_lossy();
        let refuse = |cause: &dyn fmt::Display| LoadError {
            name: name.to_string(),
            cause: cause.to_string(),
        };
        let mut bytes = Vec::new();
        let read = std::fs::File::open(source)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        match read {
            Ok(_) => Self::parse(&bytes).map_err(|error| refuse(&error)),
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(refuse(&error)),
            Err(_) => match Self::generate(&name, seed) {
                Ok(map) => Ok(Loaded {
                    map,
                    notices: Vec::new(),
                }),
                Err(error @ GenerateError::Unknown) => {
                    Err(refuse(&format_args!("no such file; {error}")))
                }
                Err(error) => Err(refuse(&error)),
            },
        }
    }

    /// The map in `bytes`, in any supported format and text encoding.
    pub fn parse(bytes: &[u8]) -> Result<Loaded, ParseError> {
        if bytes.len() > MAX_FILE_BYTES {
            let cause = format!("a map file may be at most {} MiB", MAX_FILE_BYTES >> 20);
            return Err(ParseError::whole(cause));
        }
        let text = mesh_text::decode(bytes).map_err(ParseError::whole)?;
        let mut builder = Builder::default();
        reader_for(&text)(&text, &mut builder)?;
        builder.finish()
    }
}

/// An edge list has no mark of its own, so it is whatever is nothing else.
fn reader_for(text: &str) -> fn(&str, &mut Builder) -> Result<(), ParseError> {
    if graphml::recognises(text) {
        graphml::read
    } else if json::recognises(text) {
        json::read
    } else if dot::recognises(text) {
        dot::read
    } else if gml::recognises(text) {
        gml::read
    } else if containerlab::recognises(text) {
        containerlab::read
    } else {
        edge_list::read
    }
}

impl ParseError {
    fn whole(cause: impl ToString) -> Self {
        Self {
            line: None,
            cause: cause.to_string(),
        }
    }

    fn at(line: usize, cause: impl ToString) -> Self {
        Self {
            line: Some(line),
            cause: cause.to_string(),
        }
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

fn check_depth(depth: usize) -> Result<(), String> {
    if depth > MAX_DEPTH {
        return Err(format!("it nests more than {MAX_DEPTH} deep"));
    }
    Ok(())
}

/// The start of `text` in quotes, to show in a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}
