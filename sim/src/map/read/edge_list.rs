//! An edge list: a line for each link, with its two ends and perhaps its latency.
//!
//! One separator serves the whole file: the one that makes sense of the most lines. So a name may hold the
//! others, as in `San+Jose,+CA Anaheim,+CA 4` or `New York,Chicago,6`.

use std::borrow::Cow;
use std::time::Duration;

use super::facts::{LinkFacts, Scale};
use super::{Builder, ParseError, excerpt};

/// In order of preference. A space stands for any run of spaces and tabs.
const SEPARATORS: [char; 4] = ['\t', ';', ',', ' '];
/// The lines from which the separator and the header are found.
const SAMPLE_LINES: usize = 200;
/// A header may follow this many lines of title.
const MAX_TITLE_LINES: usize = 3;
/// What headers call the two ends, in lower case, with letters and digits only.
const END_NAMES: [(&str, &str); 12] = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("sourceid", "targetid"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("start", "end"),
];
/// Pairs above that could as well be two nodes.
const ALSO_NODES: [&str; 3] = ["node1", "nodea", "start"];

type Row<'a> = Vec<Cow<'a, str>>;

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let lines = || (1..).zip(text.lines()).filter(|(_, line)| holds_data(line));
    let sample: Vec<_> = lines().map(|(_, line)| line).take(SAMPLE_LINES).collect();
    let layouts = SEPARATORS
        .iter()
        .rev()
        .map(|&separator| Layout::find(&sample, separator));
    let Some(layout) = layouts.max_by_key(|layout| layout.fit(&sample)) else {
        return Ok(());
    };
    if let Some(notice) = &layout.notice {
        builder.notice(notice.clone());
    }
    for (number, line) in lines().skip(layout.heading_lines) {
        let add = |row: Row| {
            let (a, b, latency) = layout.link(&row)?;
            builder.link(a, b, LinkFacts { latency })
        };
        split(line, layout.separator)
            .and_then(add)
            .map_err(|cause| ParseError::at(number, cause))?;
    }
    Ok(())
}

/// Not a comment, an empty row, or the line with which a spreadsheet names its separator.
fn holds_data(line: &str) -> bool {
    let line = line.trim_start_matches(|c: char| c.is_whitespace() || SEPARATORS.contains(&c));
    let is_empty = line.chars().all(|c| c == '"' || SEPARATORS.contains(&c));
    !(is_empty
        || line.starts_with(['#', '%'])
        || line.starts_with("//")
        || line.starts_with("sep="))
}

/// Where in a file's lines the links are.
struct Layout {
    separator: char,
    /// The title and the header.
    heading_lines: usize,
    ends: [usize; 2],
    latency: Option<(usize, Scale)>,
    notice: Option<String>,
}

impl Layout {
    fn find(sample: &[&str], separator: char) -> Self {
        let rows: Vec<_> = sample
            .iter()
            .map(|line| split(line, separator).unwrap_or_default())
            .collect();
        let mut layout = Self {
            separator,
            heading_lines: 0,
            ends: [0, 1],
            latency: Some((2, Scale::MILLISECONDS)),
            notice: None,
        };
        let mut candidates = rows.iter().take(MAX_TITLE_LINES + 1).enumerate();
        if let Some((index, ends)) =
            candidates.find_map(|(index, row)| Some((index, named_ends(row)?)))
        {
            layout.heading_lines = index + 1;
            layout.ends = ends;
            layout.find_latency(&rows[index]);
        } else if is_unknown_header(&rows) {
            layout.heading_lines = 1;
            layout.find_latency(&rows[0]);
            layout
                .notice
                .get_or_insert_with(|| format!("took {} for a header", excerpt(sample[0])));
        }
        layout
    }

    /// The column that `header` calls a latency; or else the only one beside the ends, as in a file with no header.
    fn find_latency(&mut self, header: &Row) {
        let others = || {
            header
                .iter()
                .enumerate()
                .filter(|(column, name)| !self.ends.contains(column) && !name.is_empty())
        };
        let named = others().find_map(|(column, name)| Some((column, Scale::of_attribute(name)?)));
        let weight =
            others().find(|(_, name)| matches!(&*simplified(name), "weight" | "cost" | "metric"));
        match (named, weight, others().next()) {
            (Some(named), ..) => self.latency = Some(named),
            (None, Some((column, name)), _) => {
                self.latency = Some((column, Scale::MILLISECONDS));
                self.notice = Some(format!(
                    "took the column {} for latency in milliseconds",
                    excerpt(name)
                ));
            }
            (None, None, Some((_, name))) => {
                self.latency = None;
                self.notice = Some(format!(
                    "ignored the column {}; name it `latency` if it is one",
                    excerpt(name)
                ));
            }
            (None, None, None) => {}
        }
    }

    /// How well this layout explains `sample`: the lines that it reads, then those that it at least splits.
    fn fit(&self, sample: &[&str]) -> (usize, usize) {
        let (mut read, mut parted) = (self.heading_lines, 0);
        for line in &sample[self.heading_lines..] {
            let row = split(line, self.separator).unwrap_or_default();
            let misread = self.separator == ',' && has_decimal_comma(line);
            read += usize::from(self.link(&row).is_ok() && !misread);
            parted += usize::from(row.len() > 1);
        }
        (read, parted)
    }

    fn link<'a>(&self, row: &'a Row) -> Result<(&'a str, &'a str, Option<Duration>), String> {
        let field = |column: usize| row.get(column).map_or("", |field| field);
        let [a, b] = self.ends.map(field);
        if a.is_empty() || b.is_empty() {
            let found = excerpt(&row.join(&self.separator.to_string()));
            return Err(format!(
                "expected two nodes and perhaps a latency, as in `a b 5`, but found {found}"
            ));
        }
        let latency = match self.latency {
            Some((column, _)) if field(column).starts_with('{') => {
                networkx_latency(&row[column..].join(" "))?
            }
            Some((column, scale)) => scale.read(field(column))?,
            None => None,
        };
        Ok((a, b, latency))
    }
}

/// The columns of the two ends, if `row` is a header that names them.
fn named_ends(row: &Row) -> Option<[usize; 2]> {
    let column = |name: &str| row.iter().position(|field| simplified(field) == name);
    let names_more = row
        .iter()
        .skip(2)
        .any(|field| !field.is_empty() && !is_number(field));
    let mut pairs = END_NAMES
        .iter()
        .filter(|(a, _)| names_more || !ALSO_NODES.contains(a));
    pairs.find_map(|(a, b)| Some([column(a)?, column(b)?]))
}

/// Whether the first row names a latency, or has words above a column of numbers and names no node.
fn is_unknown_header(rows: &[Row]) -> bool {
    let [first, rest @ ..] = rows else {
        return false;
    };
    let numeric = |column: usize| {
        rest.iter()
            .all(|row| row.get(column).is_some_and(|field| is_number(field)))
    };
    let heads_numbers = |column: usize| {
        first
            .get(column)
            .is_some_and(|field| field.starts_with(char::is_alphabetic))
            && numeric(column)
    };
    let names_node = rest
        .iter()
        .flatten()
        .any(|field| first.iter().take(2).any(|name| name == field));
    first
        .get(2)
        .is_some_and(|name| Scale::of_attribute(name).is_some())
        || !rest.is_empty()
            && !names_node
            && (heads_numbers(2) || heads_numbers(0) && heads_numbers(1))
}

fn is_number(field: &str) -> bool {
    field.starts_with(|c: char| c.is_ascii_digit())
        && field.replace(',', ".").parse::<f64>().is_ok()
}

/// As in `a b 1,5` or `a;b;1,5`, which are no links to a node `5`.
fn has_decimal_comma(line: &str) -> bool {
    let separator = ['\t', ';'].into_iter().find(|&c| line.contains(c));
    let words = split(line, separator.unwrap_or(' ')).unwrap_or_default();
    matches!(&words[..], [a, b, last] if !a.contains(',') && !b.contains(',') && is_number(last))
}

fn simplified(name: &str) -> String {
    name.to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

/// The latency in networkx's third column, such as `{'latency': 5}`.
fn networkx_latency(dictionary: &str) -> Result<Option<Duration>, String> {
    let mut facts = LinkFacts::default();
    for (key, value) in dictionary
        .split(',')
        .filter_map(|entry| entry.split_once(':'))
    {
        let [key, value] = [key, value].map(|part| part.trim_matches([' ', '{', '}', '\'', '"']));
        facts.set(key, value)?;
    }
    Ok(facts.latency)
}

/// The fields of `line`, trimmed. One in double quotes may hold the separator, and `""` for a quote.
fn split(line: &str, separator: char) -> Result<Row<'_>, String> {
    let separates = |c: char| c == separator || separator == ' ' && c.is_whitespace();
    let pads = |c: char| c.is_whitespace() && (separator == ' ' || c != separator);
    let mut fields = Vec::new();
    let mut rest = line.trim_matches(pads);
    while !(rest.is_empty() || separator == ' ' && rest.starts_with("# ")) {
        if let Some(quoted) = rest.strip_prefix('"') {
            let mut inside = true;
            let end = quoted.find(|c| {
                inside ^= c == '"';
                !inside && separates(c)
            });
            let (field, after) = quoted.split_at(end.unwrap_or(quoted.len()));
            let field = field.trim_end().strip_suffix('"').filter(|_| !inside);
            fields.push(
                field
                    .ok_or("a quote on this line is never closed")?
                    .trim()
                    .replace("\"\"", "\"")
                    .into(),
            );
            rest = after;
        } else {
            let (field, after) = rest.split_at(rest.find(separates).unwrap_or(rest.len()));
            fields.push(field.trim().into());
            rest = after;
        }
        rest = rest
            .strip_prefix(separates)
            .unwrap_or(rest)
            .trim_start_matches(pads);
    }
    Ok(fields)
}
