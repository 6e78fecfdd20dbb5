//! A containerlab topology: the keys of `topology.nodes`, and the `endpoints` of `topology.links`.
//!
//! It is read as a stream of YAML events, so an alias is never expanded and can cost nothing.

use yaml_rust2::parser::{Event, Parser};

use super::builder::counted;
use super::facts::{LinkFacts, NodeFacts};
use super::{Builder, ParseError, check_depth};

/// What containerlab allows in place of a node at one end of a link.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];
/// Stands in a path for any item of a list.
const ITEM: &str = "-";

/// Whether the first line is YAML's: a document marker, or `key:`.
pub(super) fn recognises(text: &str) -> bool {
    let mut lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'));
    let first = lines.find_map(|line| line.split_whitespace().next());
    first.is_some_and(|word| {
        matches!(word, "---" | "%YAML")
            || word.strip_suffix(':').is_some_and(|key| !key.contains(':'))
    })
}

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let mut parser = Parser::new_from_str(text);
    let mut lab = Lab {
        builder,
        ends: Vec::new(),
        outside: 0,
        has_topology: false,
    };
    let mut open = Vec::new();
    loop {
        let next = parser.next_token();
        let (event, mark) =
            next.map_err(|error| ParseError::at(error.marker().line(), error.info()))?;
        if event == Event::StreamEnd {
            break;
        }
        walk(&mut open, event, &mut lab).map_err(|cause| ParseError::at(mark.line(), cause))?;
    }
    if !lab.has_topology {
        return Err(ParseError::whole(
            "this is YAML but not a containerlab file: it has no `topology`",
        ));
    }
    if lab.outside > 0 {
        let links = counted(lab.outside, "link");
        lab.builder.notice(format!(
            "dropped {links} to the host or the management network"
        ));
    }
    Ok(())
}

/// A collection that has started and not yet ended.
enum Open {
    List,
    /// With the key whose value comes next, once it has been read.
    Mapping(Option<String>),
}

fn path(open: &[Open]) -> Vec<&str> {
    let steps = open.iter().map(|collection| match collection {
        Open::List => ITEM,
        Open::Mapping(key) => key.as_deref().unwrap_or_default(),
    });
    steps.collect()
}

/// Follows one event, and tells `lab` what it is and where in the document.
fn walk(open: &mut Vec<Open>, event: Event, lab: &mut Lab) -> Result<(), String> {
    let wants_key = matches!(open.last(), Some(Open::Mapping(None)));
    let mut key = None;
    match event {
        Event::SequenceStart(..) | Event::MappingStart(..) => {
            let is_list = matches!(event, Event::SequenceStart(..));
            open.push(if is_list {
                Open::List
            } else {
                Open::Mapping(None)
            });
            return check_depth(open.len());
        }
        Event::SequenceEnd | Event::MappingEnd => {
            open.pop();
            lab.collection_ends(&path(open))?;
        }
        Event::Scalar(text, ..) if wants_key => {
            lab.key(&path(open), &text)?;
            key = Some(text);
        }
        Event::Scalar(text, ..) => lab.value(&path(open), &text)?,
        Event::Alias(_) => lab.alias(&path(open))?,
        _ => return Ok(()),
    }
    if let Some(Open::Mapping(slot)) = open.last_mut() {
        *slot = slot.is_none().then(|| key.unwrap_or_default());
    }
    Ok(())
}

struct Lab<'a> {
    builder: &'a mut Builder,
    /// The ends of the link being read.
    ends: Vec<String>,
    outside: usize,
    has_topology: bool,
}

impl Lab<'_> {
    fn key(&mut self, path: &[&str], key: &str) -> Result<(), String> {
        match path {
            [_] => self.has_topology |= key == "topology",
            ["topology", "nodes", _] if key != "<<" => {
                self.builder.node(key, NodeFacts::default())?;
            }
            _ => {}
        }
        Ok(())
    }

    fn value(&mut self, path: &[&str], value: &str) -> Result<(), String> {
        match path {
            ["topology", "links", ITEM, "endpoints", ITEM]
            | ["topology", "links", ITEM, "endpoints", ITEM, "node"] => {
                let node = value
                    .split_once(':')
                    .map_or(value, |(node, _interface)| node);
                self.ends.push(node.to_owned());
            }
            // The long form of a link with one end in the lab.
            ["topology", "links", ITEM, "endpoint", "node"] => {
                self.ends = vec![value.to_owned(), OUTSIDE[0].to_owned()]
            }
            ["topology", "links", ITEM] => return Err("a link needs `endpoints`".into()),
            _ => {}
        }
        Ok(())
    }

    fn alias(&self, path: &[&str]) -> Result<(), String> {
        match path {
            ["topology"]
            | ["topology", "nodes" | "links" | "<<"]
            | ["topology", "nodes", "<<" | ""]
            | ["topology", "links", ITEM]
            | ["topology", "links", ITEM, "endpoints"]
            | ["topology", "links", ITEM, "endpoints", ITEM] => {
                Err("a YAML alias cannot stand for nodes or links here; write them out".into())
            }
            _ => Ok(()),
        }
    }

    fn collection_ends(&mut self, path: &[&str]) -> Result<(), String> {
        if path != ["topology", "links", ITEM] {
            return Ok(());
        }
        match &std::mem::take(&mut self.ends)[..] {
            [a, b] if OUTSIDE.contains(&a.as_str()) || OUTSIDE.contains(&b.as_str()) => {
                self.outside += 1
            }
            [a, b] => self.builder.link(a, b, LinkFacts::default())?,
            ends => {
                return Err(format!(
                    "the link that ends here has {}, not 2",
                    counted(ends.len(), "endpoint")
                ));
            }
        }
        Ok(())
    }
}
