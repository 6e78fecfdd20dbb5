//! Writes results to stdout: JSON for scripts, aligned tables for people, colour only on a terminal.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anstyle::Style;
use serde::Serialize;
use tabwriter::TabWriter;

/// Whoever read our output has gone. The command ends, and that is no failure.
#[derive(Debug, thiserror::Error)]
#[error("the output was closed")]
pub(crate) struct PipeClosed;

/// Prints `value` as one line of JSON, or as `render` words it for people.
pub(crate) fn show<T: Serialize>(
    json: bool,
    value: &T,
    render: impl FnOnce(&T) -> String,
) -> anyhow::Result<()> {
    match json {
        true => print_json(value),
        false => print(&render(value)),
    }
}

/// Prints `value` as one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> anyhow::Result<()> {
    let line = serde_json::to_string(value)? + "\n";
    write(json_for_terminal(&line).as_bytes())
}

/// JSON allows some controls unescaped that a terminal would obey. As `\u` escapes they mean the same.
pub(crate) fn json_for_terminal(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\u{7f}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                safe += &format!("\\u{:04x}", u32::from(c));
            }
            c => safe.push(c),
        }
    }
    safe
}

/// Prints `text`, without its colours unless stdout is a terminal.
pub(crate) fn print(text: &str) -> anyhow::Result<()> {
    write_to(anstream::stdout().lock(), text.as_bytes())
}

/// Writes exactly `bytes`, and returns only when the system has them.
pub(crate) fn write(bytes: &[u8]) -> anyhow::Result<()> {
    write_to(io::stdout().lock(), bytes)
}

fn write_to(mut out: impl Write, bytes: &[u8]) -> anyhow::Result<()> {
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(PipeClosed.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write the output")),
    }
}

/// Tells the user something on stderr, with whatever could steer their terminal escaped.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(
        io::stderr(),
        "meshctl: {}",
        mesh_text::escape(&text.to_string())
    );
}

/// `text` in `style`, for [`print`].
pub(crate) fn paint(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

/// Rows whose columns line up. A cell that holds another's text must be escaped first.
#[derive(Default)]
pub(crate) struct Table {
    rows: String,
}

impl Table {
    /// A table with a heading over each column. [`Table::default`] has none.
    pub(crate) fn new(headings: &[&str]) -> Self {
        let mut table = Self::default();
        table.row(headings.iter().map(|h| paint(Style::new().bold(), h)));
        table
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        let cells: Vec<_> = cells.into_iter().map(|cell| cell.to_string()).collect();
        self.rows += &cells.join("\t");
        self.rows.push('\n');
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut aligned = TabWriter::new(Vec::new()).ansi(true);
        aligned
            .write_all(self.rows.as_bytes())
            .or(Err(fmt::Error))?;
        let aligned = aligned.into_inner().or(Err(fmt::Error))?;
        String::from_utf8_lossy(&aligned)
            .lines()
            .try_for_each(|line| writeln!(f, "{}", line.trim_end()))
    }
}
