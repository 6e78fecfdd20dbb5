//! Prints a message as text if all of it is UTF-8, and as base64 if not, in constant memory.
//!
//! Which it is shows only at its last byte, so it is first put aside whole.

use std::io::{self, Read, Seek, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use mesh_control::Envelope;
use tempfile::SpooledTempFile;

use crate::output::{self, json_for_terminal};
use crate::send::body::IN_MEMORY;

/// A multiple of three, so that the base64 of the pieces is the base64 of the whole.
const PIECE: u64 = 48 << 10;

pub(super) struct Content(SpooledTempFile);

impl Content {
    pub(super) fn new() -> Self {
        Self(tempfile::spooled_tempfile(IN_MEMORY))
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    pub(super) fn print_json(
        &mut self,
        Envelope { from, id, bytes }: &Envelope,
    ) -> anyhow::Result<()> {
        let is_text = self.each_text(|_| Ok(()))?;
        let (id, field) = (quote(id)?, if is_text { "text" } else { "base64" });
        output::write(
            format!(r#"{{"from":"{from}","id":"{id}","bytes":{bytes},"{field}":""#).as_bytes(),
        )?;
        match is_text {
            true => drop(self.each_text(|text| output::write(quote(text)?.as_bytes()))?),
            false => self.print_base64()?,
        }
        output::write(b"\"}\n")
    }

    /// Further lines are indented, so that a message cannot pass for several from other senders.
    pub(super) fn print(&mut self, Envelope { from, bytes, .. }: &Envelope) -> anyhow::Result<()> {
        if self.each_text(|_| Ok(()))? {
            output::write(format!("{from}: ").as_bytes())?;
            let mut line_ended = false;
            self.each_text(|text| output::write(indent(text, &mut line_ended).as_bytes()))?;
        } else {
            output::write(format!("{from} ({bytes} bytes, in base64): ").as_bytes())?;
            self.print_base64()?;
        }
        output::write(b"\n")
    }

    fn print_base64(&mut self) -> anyhow::Result<()> {
        self.0.rewind()?;
        let mut piece = Vec::new();
        while (&mut self.0).take(PIECE).read_to_end(&mut piece)? > 0 {
            output::write(BASE64_STANDARD.encode(&piece).as_bytes())?;
            piece.clear();
        }
        Ok(())
    }

    /// Passes on the text in pieces of whole characters, and says whether all of it was text.
    fn each_text(
        &mut self,
        mut visit: impl FnMut(&str) -> anyhow::Result<()>,
    ) -> anyhow::Result<bool> {
        self.0.rewind()?;
        let mut piece = Vec::new();
        while (&mut self.0).take(PIECE).read_to_end(&mut piece)? > 0 {
            let whole = match str::from_utf8(&piece) {
                Ok(text) => text.len(),
                Err(error) if error.error_len().is_none() => error.valid_up_to(),
                Err(_) => return Ok(false),
            };
            visit(str::from_utf8(&piece[..whole])?)?;
            piece.drain(..whole);
        }
        Ok(piece.is_empty())
    }
}

/// `text` as it stands between the quotes of a JSON string.
fn quote(text: &str) -> serde_json::Result<String> {
    let quoted = serde_json::to_string(text)?;
    Ok(json_for_terminal(&quoted[1..quoted.len() - 1]))
}

/// `text` made safe for a terminal. A line's end is held back until another line follows.
fn indent(text: &str, line_ended: &mut bool) -> String {
    let mut shown = String::new();
    for line in text.split_inclusive('\n') {
        if std::mem::replace(line_ended, line.ends_with('\n')) {
            shown += "\n    ";
        }
        let cells = line.lines().flat_map(|line| line.split('\t'));
        shown += &cells.map(mesh_text::escape).collect::<Vec<_>>().join("\t");
    }
    shown
}
