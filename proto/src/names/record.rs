//! A name, and a node's signed claim to one.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::Address;

/// As for a DNS label, so that a host's name will do.
const MAX_NAME: usize = 63;
/// Keeps these signatures and hashes apart from any other use of the key.
const CONTEXT: &[u8] = b"mesh name v1\0";

/// A node's name, in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

/// Why some text is not a name.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a name is 1 to {MAX_NAME} bytes of letters, digits, '-', '_' and '.'")]
pub struct NameError;

impl Name {
    /// The name's place on the ring.
    pub(super) fn key(&self) -> Address {
        Address::from_hash(&self.in_context())
    }

    fn in_context(&self) -> Vec<u8> {
        [CONTEXT, self.0.as_bytes()].concat()
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        // Some systems give an accent as a character of its own.
        let name: String = text.trim().to_lowercase().nfc().collect();
        let allowed = |c: char| c.is_alphanumeric() || matches!(c, '-' | '_' | '.');
        match (1..=MAX_NAME).contains(&name.len()) && name.chars().all(allowed) {
            true => Ok(Self(name)),
            false => Err(NameError),
        }
    }
}

impl TryFrom<String> for Name {
    type Error = NameError;

    fn try_from(text: String) -> Result<Self, NameError> {
        text.parse()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A claim to a name. It holds no time, so it proves only that the key once made the claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NameRecord {
    pub(super) name: Name,
    key: [u8; 32],
    signature: [[u8; 32]; 2],
}

impl NameRecord {
    /// The claim of the node with this Ed25519 seed.
    pub fn sign(name: &Name, seed: &[u8; 32]) -> Self {
        let key = SigningKey::from_bytes(seed);
        let signature = key.sign(&name.in_context());
        Self {
            name: name.clone(),
            key: key.verifying_key().to_bytes(),
            signature: [*signature.r_bytes(), *signature.s_bytes()],
        }
    }

    pub(super) fn owner(&self) -> Address {
        Address::from_public_key(&self.key)
    }

    pub(super) fn is_genuine(&self) -> bool {
        let signature = Signature::from_components(self.signature[0], self.signature[1]);
        VerifyingKey::from_bytes(&self.key)
            .and_then(|key| key.verify_strict(&self.name.in_context(), &signature))
            .is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letter_case_does_not_matter() {
        assert_eq!("KÖLN-1".parse::<Name>(), "köln-1".parse());
        assert_eq!("Ko\u{308}ln".parse::<Name>().unwrap().0, "köln");
    }

    #[test]
    fn what_could_be_an_address_or_an_escape_is_no_name() {
        for text in ["", "fd6d::1", "a b", "a\x1b[0m", &"x".repeat(64)] {
            assert_eq!(text.parse::<Name>(), Err(NameError), "{text:?}");
        }
    }

    #[test]
    fn a_record_cannot_be_moved_to_another_name() {
        let mut record = NameRecord::sign(&"a".parse().unwrap(), &[7; 32]);
        assert!(record.is_genuine());
        record.name = "b".parse().unwrap();
        assert!(!record.is_genuine());
    }
}
