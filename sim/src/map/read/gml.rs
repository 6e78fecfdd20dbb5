//! GML: nested lists of keys and values, as in `graph [ node [ id 0 ] edge [ source 0 target 1 ] ]`.

use std::borrow::Cow;

use super::facts::{LinkFacts, NodeFacts};
use super::tokens::{Dialect, Token, Tokens};
use super::{Builder, ParseError, check_depth};

/// Writers put a few pairs, such as `Creator` and `Version`, before the graph.
const MAX_PREAMBLE_TOKENS: usize = 64;

pub(super) fn recognises(text: &str) -> bool {
    let opens_graph = || {
        let mut tokens = Tokens::new(text, Dialect::Gml)?;
        for _ in 0..MAX_PREAMBLE_TOKENS {
            if tokens.take()?.is_keyword("graph") && tokens.next == Token::Mark('[') {
                return Ok(true);
            }
        }
        Ok::<_, ParseError>(false)
    };
    opens_graph() == Ok(true)
}

pub(super) fn read(text: &str, builder: &mut Builder) -> Result<(), ParseError> {
    let tokens = &mut Tokens::new(text, Dialect::Gml)?;
    while tokens.next != Token::End {
        if tokens.next.is_keyword("graph") {
            graph(tokens, builder)?;
        } else {
            pair(tokens, 0, &mut |_, _, _| Ok(()))?;
        }
    }
    Ok(())
}

fn graph(tokens: &mut Tokens, builder: &mut Builder) -> Result<(), ParseError> {
    tokens.take()?;
    if !tokens.accept('[')? {
        return Err(tokens.expected("`[`"));
    }
    while !tokens.accept(']')? {
        if tokens.next.is_keyword("node") {
            node(tokens, builder)?;
        } else if tokens.next.is_keyword("edge") {
            edge(tokens, builder)?;
        } else {
            pair(tokens, 0, &mut |_, _, _| Ok(()))?;
        }
    }
    Ok(())
}

fn node(tokens: &mut Tokens, builder: &mut Builder) -> Result<(), ParseError> {
    let line = tokens.line;
    let (mut id, mut facts) = (None, NodeFacts::default());
    pair(tokens, 0, &mut |depth, key, value| {
        if depth == 1 && key.eq_ignore_ascii_case("id") {
            id = Some(value.to_owned());
        }
        facts.set(key, value);
        Ok(())
    })?;
    let id = id.ok_or_else(|| ParseError::at(line, "this node has no `id`"))?;
    builder
        .node(&id, facts)
        .map_err(|cause| ParseError::at(line, cause))?;
    Ok(())
}

fn edge(tokens: &mut Tokens, builder: &mut Builder) -> Result<(), ParseError> {
    let line = tokens.line;
    let (mut source, mut target, mut facts) = (None, None, LinkFacts::default());
    pair(tokens, 0, &mut |depth, key, value| {
        match (depth, key.to_ascii_lowercase().as_str()) {
            (1, "source") => source = Some(value.to_owned()),
            (1, "target") => target = Some(value.to_owned()),
            _ => facts.set(key, value)?,
        }
        Ok(())
    })?;
    let (Some(source), Some(target)) = (source, target) else {
        return Err(ParseError::at(
            line,
            "this edge needs a `source` and a `target`",
        ));
    };
    builder
        .link(&source, &target, facts)
        .map_err(|cause| ParseError::at(line, cause))
}

/// Reads a key and its value, and shows `visit` the depth, key and value of each plain pair in it.
fn pair(
    tokens: &mut Tokens,
    depth: usize,
    visit: &mut impl FnMut(usize, &str, &str) -> Result<(), String>,
) -> Result<(), ParseError> {
    check_depth(depth).map_err(|cause| tokens.error(cause))?;
    let line = tokens.line;
    let key = match tokens.next {
        Token::Word(key) if key.starts_with(|c: char| c.is_alphabetic() || c == '_') => key,
        _ => return Err(tokens.expected("a key or `]`")),
    };
    tokens.take()?;
    if !tokens.accept('[')? {
        let value = tokens.value("a value")?;
        return visit(depth, key, &unescape(&value)).map_err(|cause| ParseError::at(line, cause));
    }
    while !tokens.accept(']')? {
        pair(tokens, depth + 1, visit)?;
    }
    Ok(())
}

/// Strings hold XML's entities, but writers leave bare ampersands too.
fn unescape(value: &str) -> Cow<'_, str> {
    quick_xml::escape::unescape(value).unwrap_or(Cow::Borrowed(value))
}
