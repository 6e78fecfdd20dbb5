//! Splits GML and DOT into words, strings and punctuation, leaving out comments.

use std::borrow::Cow;
use std::fmt;

use super::{ParseError, excerpt};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    /// A backslash in a string is only a backslash.
    Gml,
    /// Strings have `\"`, and may be `<HTML>`.
    Dot,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    Text(Cow<'a, str>),
    /// `--` or `->`.
    Edge,
    Mark(char),
    End,
}

impl Token<'_> {
    pub(super) fn is_keyword(&self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }
}

impl fmt::Display for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Word(word) => f.write_str(&excerpt(word)),
            Self::Text(text) => write!(f, "the string {}", excerpt(text)),
            Self::Edge => f.write_str("an edge"),
            Self::Mark(mark) => write!(f, "`{mark}`"),
            Self::End => f.write_str("the end of the file"),
        }
    }
}

/// A text, read one token ahead.
pub(super) struct Tokens<'a> {
    dialect: Dialect,
    rest: &'a str,
    rest_line: usize,
    /// The token that [`Self::take`] gives next.
    pub(super) next: Token<'a>,
    /// The line on which that token starts.
    pub(super) line: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str, dialect: Dialect) -> Result<Self, ParseError> {
        let mut tokens = Self {
            dialect,
            rest: text,
            rest_line: 1,
            next: Token::End,
            line: 1,
        };
        tokens.take()?;
        Ok(tokens)
    }

    pub(super) fn take(&mut self) -> Result<Token<'a>, ParseError> {
        self.skip_blanks()?;
        if !self.rest.is_empty() {
            self.line = self.rest_line;
        }
        let following = self.scan()?;
        Ok(std::mem::replace(&mut self.next, following))
    }

    /// Takes the next token if it is `mark`.
    pub(super) fn accept(&mut self, mark: char) -> Result<bool, ParseError> {
        Ok(self.next == Token::Mark(mark) && self.take().map(|_| true)?)
    }

    /// Takes a word or a string, which is `wanted` here.
    pub(super) fn value(&mut self, wanted: &str) -> Result<Cow<'a, str>, ParseError> {
        let value = match &self.next {
            Token::Word(word) => Cow::Borrowed(*word),
            Token::Text(text) => text.clone(),
            _ => return Err(self.expected(wanted)),
        };
        self.take()?;
        Ok(value)
    }

    pub(super) fn expected(&self, wanted: &str) -> ParseError {
        self.error(format!("expected {wanted}, but found {}", self.next))
    }

    pub(super) fn error(&self, cause: impl ToString) -> ParseError {
        ParseError::at(self.line, cause)
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (passed, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        self.rest_line += passed.matches('\n').count();
        passed
    }

    fn skip_blanks(&mut self) -> Result<(), ParseError> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            if self.rest.starts_with('#') || self.rest.starts_with("//") {
                self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                let unclosed = || ParseError::at(self.rest_line, "this comment is never closed");
                self.advance(comment.find("*/").ok_or_else(unclosed)? + "/**/".len());
            } else {
                return Ok(());
            }
        }
    }

    fn scan(&mut self) -> Result<Token<'a>, ParseError> {
        let Some(first) = self.rest.chars().next() else {
            return Ok(Token::End);
        };
        if first == '"' {
            return self.string();
        }
        if first == '<' && self.dialect == Dialect::Dot {
            return self.html();
        }
        if starts_with_edge(self.rest) {
            self.advance(2);
            return Ok(Token::Edge);
        }
        let in_word = |at: usize, c: char| match c {
            '-' => !starts_with_edge(&self.rest[at..]),
            '+' => self.dialect == Dialect::Gml,
            '_' | '.' => true,
            _ => c.is_ascii_alphanumeric() || !(c.is_ascii() || c.is_whitespace()),
        };
        let end = self.rest.char_indices().find(|&(at, c)| !in_word(at, c));
        Ok(match end.map_or(self.rest.len(), |(at, _)| at) {
            0 => {
                self.advance(first.len_utf8());
                Token::Mark(first)
            }
            length => Token::Word(self.advance(length)),
        })
    }

    fn string(&mut self) -> Result<Token<'a>, ParseError> {
        let escapes = self.dialect == Dialect::Dot;
        let mut escaped = false;
        let text = self.enclosed(|c| {
            let closes = c == '"' && !escaped;
            escaped = escapes && c == '\\' && !escaped;
            closes
        })?;
        Ok(Token::Text(if escapes && text.contains('\\') {
            text.replace("\\\"", "\"").replace("\\\n", "").into()
        } else {
            text.into()
        }))
    }

    fn html(&mut self) -> Result<Token<'a>, ParseError> {
        let mut open = 1;
        let text = self.enclosed(|c| {
            open += i32::from(c == '<') - i32::from(c == '>');
            open == 0
        })?;
        Ok(Token::Text(text.into()))
    }

    /// What lies between the next character and the one that `closes` it. Both are ASCII.
    fn enclosed(&mut self, closes: impl FnMut(char) -> bool) -> Result<&'a str, ParseError> {
        let length = self.rest[1..].find(closes);
        let length = length.ok_or_else(|| self.error("this string is never closed"))?;
        Ok(&self.advance(length + 2)[1..=length])
    }
}

fn starts_with_edge(text: &str) -> bool {
    text.starts_with("--") || text.starts_with("->")
}
