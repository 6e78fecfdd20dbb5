//! Reads text as people save it, and shows it safely.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Why some bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The file names its encoding and then breaks it.
    #[error("it starts as {0} but is not valid {0}; save it again as UTF-8")]
    Damaged(&'static str),
    /// The file holds NUL characters.
    #[error("it is binary data or UTF-32; save it as UTF-8 text")]
    Binary,
}

/// The text in `bytes`, with no byte-order mark and with `\n` for every line end.
///
/// A mark decides the encoding. Without one it is UTF-16 if the first character looks so, else UTF-8 if
/// that is valid, else Windows-1252.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or(DecodeError::Damaged(encoding.name()))?;
    if text.contains('\0') {
        return Err(DecodeError::Binary);
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => WINDOWS_1252,
    }
}

/// `text` on one line, with every character that could steer a terminal or reorder a log written as an escape.
pub fn escape(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        for bytes in [
            "Köln\nx".as_bytes().to_vec(),
            "\u{feff}Köln\r\nx".as_bytes().to_vec(),
            b"K\xf6ln\rx".to_vec(),
            utf16("\u{feff}Köln\r\nx", u16::to_le_bytes),
            utf16("\u{feff}Köln\nx", u16::to_be_bytes),
            utf16("Köln\nx", u16::to_le_bytes),
            utf16("Köln\nx", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok("Köln\nx"), "{bytes:?}");
        }
    }

    #[test]
    fn what_is_not_text_is_refused() {
        assert_eq!(decode(b"ab\0cd"), Err(DecodeError::Binary));
        assert_eq!(decode(b"\xff\xfea"), Err(DecodeError::Damaged("UTF-16LE")));
    }

    #[test]
    fn terminal_controls_are_escaped() {
        assert_eq!(escape("é\x1b[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
    }
}
