//! GraphML, read as a stream. Nested graphs are flattened, and no entity but XML's own five is ever expanded.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::facts::{LinkFacts, NodeFacts};
use super::{Builder, ParseError, check_depth, excerpt};

pub(super) fn recognises(text: &str) -> bool {
    let text = text.trim();
    ["<?", "<!", "<graphml"]
        .iter()
        .any(|start| text.starts_with(start))
        || text.starts_with('<') && text.ends_with('>') && text.contains("</")
}

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let mut xml = Reader::from_str(text);
    xml.config_mut().expand_empty_elements = true;
    let fail = |offset: u64, cause: String| {
        let before = text.bytes().take(offset as usize);
        ParseError::at(1 + before.filter(|&byte| byte == b'\n').count(), cause)
    };
    let mut document = Document {
        builder,
        open: Vec::new(),
        keys: HashMap::new(),
        default_link: LinkFacts::default(),
        text: String::new(),
    };
    loop {
        let start = xml.buffer_position();
        match xml.read_event() {
            Ok(Event::Eof) if document.open.is_empty() => return Ok(()),
            Ok(event) => document.handle(event).map_err(|cause| fail(start, cause))?,
            Err(error) => return Err(fail(xml.error_position(), error.to_string())),
        }
    }
}

/// An element that has started and not yet ended.
enum Element {
    /// Declares the attribute with this name.
    Key(String),
    /// The value of the enclosing key where an element gives none.
    Default,
    Node(usize, NodeFacts),
    Edge(String, String, LinkFacts),
    /// The value of the attribute with this name.
    Data(String),
    Other,
}

struct Document<'a> {
    builder: &'a mut Builder,
    open: Vec<Element>,
    /// The attribute's name for each key's id.
    keys: HashMap<String, String>,
    default_link: LinkFacts,
    /// The text since the last tag that started a value.
    text: String,
}

impl Document<'_> {
    fn handle(&mut self, event: Event) -> Result<(), String> {
        match event {
            Event::Start(tag) => {
                check_depth(self.open.len())?;
                let element = self.start(&tag)?;
                self.open.push(element);
            }
            Event::End(_) => self.end()?,
            Event::Text(text) => self.text += &text,
            Event::CData(text) => self.text += &text,
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                self.text += &quick_xml::escape::unescape(&reference).map_err(|_| {
                    format!("the entity {} is not one of XML's own", excerpt(&reference))
                })?;
            }
            Event::DocType(declaration) if declaration.contains("<!ENTITY") => {
                return Err("it declares XML entities, which a map may not".into());
            }
            Event::Eof => return Err("the file ends before `</graphml>`".into()),
            _ => {}
        }
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart) -> Result<Element, String> {
        let name = tag.local_name().into_inner();
        let required =
            |key| attribute(tag, key)?.ok_or_else(|| format!("this <{name}> has no `{key}`"));
        if self.open.is_empty() && name != "graphml" {
            return Err(format!(
                "this is XML but not GraphML: its root is {}",
                excerpt(name)
            ));
        }
        Ok(match name {
            "key" => {
                let id = required("id")?;
                // No name that means anything here is long, and this one is copied for each use.
                let name = attribute(tag, "attr.name")?.unwrap_or_else(|| id.clone());
                let name: String = name.chars().take(32).collect();
                self.keys.insert(id, name.clone());
                Element::Key(name)
            }
            "node" => Element::Node(
                self.builder.node(&required("id")?, NodeFacts::default())?,
                NodeFacts::default(),
            ),
            "edge" => Element::Edge(required("source")?, required("target")?, self.default_link),
            "hyperedge" => {
                return Err("a <hyperedge> is not supported; make it a node with edges".into());
            }
            "default" => self.value(Element::Default),
            "data" => {
                let key = required("key")?;
                self.value(Element::Data(self.keys.get(&key).cloned().unwrap_or(key)))
            }
            // Where yEd keeps a node's name.
            "NodeLabel" => self.value(Element::Data("label".into())),
            _ => Element::Other,
        })
    }

    fn value(&mut self, element: Element) -> Element {
        self.text.clear();
        element
    }

    fn end(&mut self) -> Result<(), String> {
        match self.open.pop() {
            Some(Element::Node(index, facts)) => self.builder.describe(index, facts),
            Some(Element::Edge(source, target, facts)) => {
                self.builder.link(&source, &target, facts)?
            }
            Some(Element::Default) => {
                if let Some(Element::Key(name)) = self.open.last() {
                    self.default_link
                        .set(name, &std::mem::take(&mut self.text))?;
                }
            }
            Some(Element::Data(name)) => {
                let value = std::mem::take(&mut self.text);
                let is_owner =
                    |element: &&mut _| matches!(element, Element::Node(..) | Element::Edge(..));
                match self.open.iter_mut().rfind(is_owner) {
                    Some(Element::Node(_, facts)) => facts.set(&name, &value),
                    Some(Element::Edge(_, _, facts)) => facts.set(&name, &value)?,
                    _ => {}
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn attribute(tag: &BytesStart, key: &str) -> Result<Option<String>, String> {
    let Some(found) = tag
        .try_get_attribute(key)
        .map_err(|error| error.to_string())?
    else {
        return Ok(None);
    };
    let value = found.normalized_value(XmlVersion::Implicit1_0);
    Ok(Some(value.map_err(|error| error.to_string())?.into_owned()))
}
