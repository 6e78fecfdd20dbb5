//! JSON with `nodes` and `links` (or `edges`): NetJSON NetworkGraph, meshnet-lab, networkx and D3.
//!
//! The number `8` and the string `"8"` are one id. A node with no id is known by its place in the list.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::facts::{LinkFacts, NodeFacts};
use super::{Builder, ParseError};

type Object = serde_json::Map<String, Value>;

#[derive(Deserialize)]
#[serde(expecting = "an object with `nodes` and `links`")]
struct Document {
    #[serde(default, alias = "Nodes")]
    nodes: Vec<Node>,
    #[serde(alias = "edges", alias = "Links", alias = "Edges")]
    links: Vec<Link>,
    /// Parsed rather than skipped, so that the parser's limit on nesting holds for it too.
    #[serde(flatten)]
    _rest: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
#[serde(from = "Value")]
struct Node {
    id: Option<String>,
    facts: NodeFacts,
}

#[derive(Deserialize)]
#[serde(try_from = "Object")]
struct Link {
    ends: [String; 2],
    facts: LinkFacts,
}

pub(super) fn recognises(text: &str) -> bool {
    text.trim_start().starts_with(['{', '['])
}

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let document: Document = serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message
            .rsplit_once(" at line ")
            .map_or(&*message, |(cause, _)| cause);
        let cause = cause.replace("recursion limit exceeded", "it nests more than 128 deep");
        ParseError::at(error.line(), format!("{cause} (column {})", error.column()))
    })?;
    for (place, Node { id, facts }) in document.nodes.into_iter().enumerate() {
        let id = id.unwrap_or_else(|| place.to_string());
        builder.node(&id, facts).map_err(ParseError::whole)?;
    }
    for Link {
        ends: [a, b],
        facts,
    } in document.links
    {
        builder.link(&a, &b, facts).map_err(ParseError::whole)?;
    }
    Ok(())
}

impl From<Value> for Node {
    fn from(value: Value) -> Self {
        let mut facts = NodeFacts::default();
        let Value::Object(object) = value else {
            return Self {
                id: text_of(&value),
                facts,
            };
        };
        attributes(&object).for_each(|(key, value)| facts.set(key, &value));
        Self {
            id: field(&object, &["id", "node_id"]),
            facts,
        }
    }
}

impl TryFrom<Object> for Link {
    type Error = String;

    fn try_from(object: Object) -> Result<Self, String> {
        let ends = field(&object, &["source", "from"]).zip(field(&object, &["target", "to"]));
        let ends = ends.ok_or("the link that ends here needs a `source` and a `target`")?;
        let mut facts = LinkFacts::default();
        attributes(&object).try_for_each(|(key, value)| facts.set(key, &value))?;
        Ok(Self {
            ends: ends.into(),
            facts,
        })
    }
}

fn field(object: &Object, names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| {
        let (_, value) = object
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        text_of(value)
    })
}

/// An object's own fields, and those of objects within it, such as NetJSON's `properties` and `location`.
fn attributes(object: &Object) -> Box<dyn Iterator<Item = (&str, String)> + '_> {
    Box::new(object.iter().flat_map(|(key, value)| match value {
        Value::Object(inner) => attributes(inner),
        _ => Box::new(text_of(value).map(|text| (key.as_str(), text)).into_iter()),
    }))
}

fn text_of(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        // A column of ids with a gap in it comes out of a data frame as 8.0.
        Value::Number(number) if number.is_f64() => {
            number.as_f64().map(|number| number.to_string())
        }
        _ => Some(value.to_string()),
    }
}
