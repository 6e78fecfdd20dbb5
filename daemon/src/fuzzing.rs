//! Ways in for a fuzzer to the decoders outside the router. Each takes any bytes, and must not panic.

use std::path::Path;

use crate::session::wire::{Answer, Request};
use crate::{config, state};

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
