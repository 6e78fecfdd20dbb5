//! Graphviz DOT, with chains, ports, subgraphs and `edge` defaults. Direction is ignored.

use super::facts::{LinkFacts, NodeFacts};
use super::tokens::{Dialect, Token, Tokens};
use super::{Builder, ParseError, check_depth};

pub(super) fn recognises(text: &str) -> bool {
    Tokens::new(text, Dialect::Dot).is_ok_and(|mut tokens| heading(&mut tokens).is_ok())
}

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let tokens = Tokens::new(text, Dialect::Dot)?;
    let mut reader = Reader {
        tokens,
        builder,
        depth: 0,
    };
    while reader.tokens.next != Token::End {
        heading(&mut reader.tokens)?;
        reader.block(LinkFacts::default())?;
    }
    Ok(())
}

/// `strict digraph name`
fn heading(tokens: &mut Tokens) -> Result<(), ParseError> {
    if tokens.next.is_keyword("strict") {
        tokens.take()?;
    }
    if !tokens.next.is_keyword("graph") && !tokens.next.is_keyword("digraph") {
        return Err(tokens.expected("`graph` or `digraph`"));
    }
    block_name(tokens)
}

/// A keyword and perhaps a name, up to a `{`. To take that would read on, into what may be broken.
fn block_name(tokens: &mut Tokens) -> Result<(), ParseError> {
    tokens.take()?;
    if matches!(tokens.next, Token::Word(_) | Token::Text(_)) {
        tokens.take()?;
    }
    if tokens.next != Token::Mark('{') {
        return Err(tokens.expected("`{`"));
    }
    Ok(())
}

struct Reader<'a> {
    tokens: Tokens<'a>,
    builder: &'a mut Builder,
    depth: usize,
}

impl Reader<'_> {
    /// Reads the statements from `{` to `}`, and gives the nodes that they name.
    fn block(&mut self, mut defaults: LinkFacts) -> Result<Vec<usize>, ParseError> {
        self.tokens.take()?;
        self.depth += 1;
        check_depth(self.depth).map_err(|cause| self.tokens.error(cause))?;
        let mut members = Vec::new();
        while !self.tokens.accept('}')? {
            if self.tokens.next.is_keyword("edge") {
                self.tokens.take()?;
                self.attributes(|key, value| defaults.set(key, value))?;
            } else if self.tokens.next.is_keyword("node") || self.tokens.next.is_keyword("graph") {
                self.tokens.take()?;
                self.attributes(|_, _| Ok(()))?;
            } else if !self.tokens.accept(';')? {
                members.extend(self.statement(defaults)?);
            }
        }
        self.depth -= 1;
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// Reads a setting, some nodes or a chain of edges, and gives the nodes that it names.
    fn statement(&mut self, mut link: LinkFacts) -> Result<Vec<usize>, ParseError> {
        let line = self.tokens.line;
        let mut chain = vec![self.end(link)?];
        while self.tokens.next == Token::Edge {
            self.tokens.take()?;
            chain.push(self.end(link)?);
        }
        if let [nodes] = &chain[..] {
            let mut facts = NodeFacts::default();
            self.attributes(|key, value| {
                facts.set(key, value);
                Ok(())
            })?;
            for &node in nodes {
                self.builder.describe(node, facts.clone());
            }
        } else {
            self.attributes(|key, value| link.set(key, value))?;
            for ends in chain.windows(2) {
                self.join(&ends[0], &ends[1], link)
                    .map_err(|cause| ParseError::at(line, cause))?;
            }
        }
        Ok(chain.concat())
    }

    fn join(&mut self, from: &[usize], to: &[usize], link: LinkFacts) -> Result<(), String> {
        self.builder
            .check_room_for_links(from.len().saturating_mul(to.len()))?;
        let mut pairs = from.iter().flat_map(|&a| to.iter().map(move |&b| (a, b)));
        pairs.try_for_each(|(a, b)| self.builder.link_indices(a, b, link))
    }

    /// The nodes at one end of an edge: a subgraph, or `a:port, b`. A setting, `key = value`, has none.
    fn end(&mut self, defaults: LinkFacts) -> Result<Vec<usize>, ParseError> {
        if self.tokens.next.is_keyword("subgraph") {
            block_name(&mut self.tokens)?;
            return self.block(defaults);
        }
        if self.tokens.next == Token::Mark('{') {
            return self.block(defaults);
        }
        let mut nodes = Vec::new();
        loop {
            let line = self.tokens.line;
            let id = self.id("a node")?;
            if self.tokens.accept('=')? {
                self.id("a value")?;
                return Ok(nodes);
            }
            let node = self.builder.node(&id, NodeFacts::default());
            nodes.push(node.map_err(|cause| ParseError::at(line, cause))?);
            while self.tokens.accept(':')? {
                self.id("a port")?;
            }
            if !self.tokens.accept(',')? {
                return Ok(nodes);
            }
        }
    }

    fn attributes(
        &mut self,
        mut note: impl FnMut(&str, &str) -> Result<(), String>,
    ) -> Result<(), ParseError> {
        while self.tokens.accept('[')? {
            while !self.tokens.accept(']')? {
                let line = self.tokens.line;
                let key = self.id("an attribute or `]`")?;
                if self.tokens.accept('=')? {
                    note(&key, &self.id("a value")?)
                        .map_err(|cause| ParseError::at(line, cause))?;
                }
                while self.tokens.accept(',')? || self.tokens.accept(';')? {}
            }
        }
        Ok(())
    }

    /// A word, or strings joined by `+`.
    fn id(&mut self, wanted: &str) -> Result<String, ParseError> {
        let mut id = self.tokens.value(wanted)?.into_owned();
        while self.tokens.accept('+')? {
            id += &self.tokens.value("a string")?;
        }
        Ok(id)
    }
}
