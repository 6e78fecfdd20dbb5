//! Ways in for a fuzzer to the decoders outside the router. Each takes any bytes, and must not panic.
//!
//! They serve this repository's `fuzz` folder alone, and may change.

use std::fmt::{Debug, Display};
use std::path::Path;
use std::str::FromStr;

use mesh_proto::{Address, Cell, Name};

use crate::link::{self, PeerSpec};
use crate::session::wire::{Answer, Request};
use crate::{config, state, tun};

/// Reads a configuration file, a secret and a key.
pub fn files(bytes: &[u8]) {
    let _ = config::layers::from_file(bytes, Path::new(""));
    let _ = config::secret::parse(bytes);
    let _ = state::parse_key(bytes);
}

/// Reads a session's request and answer, a control request, and the header of a stored message.
pub fn messages(bytes: &[u8]) {
    let _ = postcard::from_bytes::<Request>(bytes);
    let _ = postcard::from_bytes::<Answer>(bytes);
    let _ = serde_json::from_slice::<mesh_control::Request>(bytes);
    let _ = serde_json::from_slice::<mesh_control::Envelope>(bytes);
}

/// Reads a link's control stream and fragments, and a LAN's beacon.
pub fn link(bytes: &[u8]) {
    link::fuzz(bytes);
}

/// Seals, opens and joins IP packets, with `|` between them.
pub fn ip(bytes: &[u8]) {
    tun::fuzzing::carry(bytes.split(|&byte| byte == b'|'));
}

/// Reads an address, a name, a cell and a peer. Each must read back from the way that it is shown.
pub fn words(bytes: &[u8]) {
    let text = &String::from_utf8_lossy(bytes);
    reads_back::<Address>(text);
    reads_back::<Name>(text);
    reads_back::<Cell>(text);
    reads_back::<PeerSpec>(text);
    assert!(!mesh_text::escape(text).contains(char::is_control));
}

fn reads_back<T: FromStr + Display + PartialEq + Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value), "{text:?}");
    }
}
