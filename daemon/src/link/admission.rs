//! Who may link, and the proof of a shared secret.
//!
//! The proof is a MAC over key material exported from this very connection, the prover's role and both public
//! keys, so it can be neither replayed on another connection nor reflected to its maker.

use std::collections::BTreeSet;
use std::fmt;

use mesh_proto::Address;

/// Whoever answers a dial sees a proof and can guess at the secret off line, so it must be out of reach.
const MIN_SECRET: usize = 16;

/// A secret is too short to resist guessing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the secret has {0} bytes and needs at least {MIN_SECRET}")]
pub struct ShortSecret(usize);

/// A secret that all members of a mesh hold.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// The secret made of exactly these bytes.
    pub fn new(bytes: &[u8]) -> Result<Self, ShortSecret> {
        if bytes.len() < MIN_SECRET {
            return Err(ShortSecret(bytes.len()));
        }
        Ok(Self(bytes.to_vec()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Who may link, whichever end dials. The default admits anyone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Admission {
    /// If set, a peer must prove that it holds this.
    pub secret: Option<Secret>,
    /// If not empty, a peer must be listed here.
    pub allow: BTreeSet<Address>,
}
