//! Who may link, and the proof of a shared secret.
//!
//! The proof is a MAC over key material exported from this very connection, the prover's role and both public
//! keys, so it can be neither replayed on another connection nor reflected to its maker.

use std::collections::BTreeSet;
use std::fmt;

use mesh_proto::Address;
use ring::hmac;

use super::fault::Reason;

/// Whoever answers a dial sees a proof and can guess at the secret off line, so it must be out of reach.
const MIN_SECRET: usize = 16;

/// A secret is too short to resist guessing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the secret has {0} bytes and needs at least {MIN_SECRET}")]
pub(crate) struct ShortSecret(usize);

/// A secret that all members of a mesh hold.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Secret(Vec<u8>);

impl Secret {
    /// The secret made of exactly these bytes.
    pub(crate) fn new(bytes: &[u8]) -> Result<Self, ShortSecret> {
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
pub(crate) struct Admission {
    /// If set, a peer must prove that it holds this.
    pub(crate) secret: Option<Secret>,
    /// If not empty, a peer must be listed here.
    pub(crate) allow: BTreeSet<Address>,
}

/// What ties a proof to one connection and one end of it.
#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub(super) exported: [u8; 32],
    pub(super) own_key: [u8; 32],
    pub(super) peer_key: [u8; 32],
    pub(super) dialled: bool,
}

impl Binding {
    pub(super) const LABEL: &[u8] = b"EXPORTER-mesh-link";

    pub(super) fn peer(&self) -> Address {
        Address::from_public_key(&self.peer_key)
    }

    /// The same connection as the peer sees it.
    fn mirrored(&self) -> Self {
        Self {
            own_key: self.peer_key,
            peer_key: self.own_key,
            dialled: !self.dialled,
            ..*self
        }
    }

    fn statement(&self) -> Vec<u8> {
        let role = [u8::from(self.dialled)];
        [&self.exported[..], &role, &self.own_key, &self.peer_key].concat()
    }
}

impl Admission {
    fn key(&self) -> Option<hmac::Key> {
        Some(hmac::Key::new(hmac::HMAC_SHA256, &self.secret.as_ref()?.0))
    }

    pub(super) fn lists(&self, peer: Address) -> bool {
        self.allow.is_empty() || self.allow.contains(&peer)
    }

    /// This node's proof, if it has a secret.
    pub(super) fn prove(&self, binding: &Binding) -> Option<[u8; 32]> {
        let tag = hmac::sign(&self.key()?, &binding.statement());
        tag.as_ref().try_into().ok()
    }

    /// Whether the peer, having offered `proof`, may link.
    pub(super) fn check(&self, binding: &Binding, proof: Option<[u8; 32]>) -> Result<(), Reason> {
        if !self.lists(binding.peer()) {
            return Err(Reason::NotAllowed);
        }
        let Some(key) = self.key() else { return Ok(()) };
        let proof = proof.ok_or(Reason::SecretMissing)?;
        hmac::verify(&key, &binding.mirrored().statement(), &proof).map_err(|_| Reason::WrongSecret)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: Binding = Binding {
        exported: [0; 32],
        own_key: [1; 32],
        peer_key: [2; 32],
        dialled: false,
    };

    fn holding(secret: &[u8; 16]) -> Admission {
        Admission {
            secret: Secret::new(secret).ok(),
            ..Admission::default()
        }
    }

    #[test]
    fn a_proof_is_good_only_from_the_other_end_of_its_own_connection() {
        let (ours, there) = (holding(&[7; 16]), HERE.mirrored());
        assert_eq!(ours.check(&HERE, ours.prove(&there)), Ok(()));
        let elsewhere = Binding {
            exported: [9; 32],
            ..there
        };
        let guessed = holding(&[8; 16]).prove(&there);
        for proof in [ours.prove(&HERE), ours.prove(&elsewhere), guessed] {
            assert_eq!(ours.check(&HERE, proof), Err(Reason::WrongSecret));
        }
        assert_eq!(ours.check(&HERE, None), Err(Reason::SecretMissing));
    }

    #[test]
    fn with_a_secret_and_a_list_a_peer_needs_both() {
        let mut ours = holding(&[7; 16]);
        let proof = ours.prove(&HERE.mirrored());
        ours.allow.insert(Address::from_position(1));
        assert_eq!(ours.check(&HERE, proof), Err(Reason::NotAllowed));
        ours.allow.insert(HERE.peer());
        assert_eq!(ours.check(&HERE, None), Err(Reason::SecretMissing));
        assert_eq!(ours.check(&HERE, proof), Ok(()));
    }
}
