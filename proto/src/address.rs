//! A node's address: 112 bits of the hash of its public key, shown as an IPv6 address in `fd6d::/16`.

use std::cmp::Ordering;
use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

const PREFIX: u128 = 0xfd6d << Address::BITS;
const MASK: u128 = (1 << Address::BITS) - 1;

/// A node's address, which is also its place on the ring.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address([u8; Self::LEN]);

/// Why some text or an IPv6 address is not a mesh address.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a mesh address: those are IPv6 addresses that start with fd6d:")]
pub struct AddressError;

impl Address {
    pub(crate) const LEN: usize = 14;
    pub(crate) const BITS: u32 = 112;

    /// The address of the node that holds this Ed25519 key.
    pub fn from_public_key(key: &[u8; 32]) -> Self {
        Self::from_hash(key)
    }

    pub(crate) fn from_hash(bytes: &[u8]) -> Self {
        let hash = Sha256::digest(bytes);
        Self(std::array::from_fn(|i| hash[i]))
    }

    /// The address at this place on the ring, modulo 2^112.
    pub fn from_position(position: u128) -> Self {
        let [_, _, bytes @ ..] = position.to_be_bytes();
        Self(bytes)
    }

    /// The place on the ring, below 2^112.
    #[inline]
    pub fn position(self) -> u128 {
        // Every table lookup compares these. Two words stay in registers, where a padded copy goes through memory.
        let [a, b, c, d, e, f, low @ ..] = self.0;
        let high = u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
        u128::from(high) << 64 | u128::from(u64::from_be_bytes(low))
    }

    /// How far `other` lies clockwise from here.
    pub(crate) fn clockwise_to(self, other: Self) -> u128 {
        other.position().wrapping_sub(self.position()) & MASK
    }

    /// Orders nodes by how near they are to `target`, either way round. No two nodes tie.
    pub(crate) fn remoteness(self, target: Self) -> u128 {
        (2 * self.clockwise_to(target)).min(2 * target.clockwise_to(self) + 1)
    }

    /// The top 32 bits.
    pub(crate) fn prefix(self) -> [u8; 4] {
        std::array::from_fn(|i| self.0[i])
    }

    pub(crate) fn from_bytes(bytes: [u8; Self::LEN]) -> Self {
        Self(bytes)
    }

    pub(crate) fn as_bytes(&self) -> &[u8; Self::LEN] {
        &self.0
    }
}

// Every table is ordered by address, and comparing integers is several times quicker than comparing arrays.
impl Ord for Address {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.position().cmp(&other.position())
    }
}

impl PartialOrd for Address {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl From<Address> for Ipv6Addr {
    fn from(address: Address) -> Self {
        Self::from_bits(PREFIX | address.position())
    }
}

impl TryFrom<Ipv6Addr> for Address {
    type Error = AddressError;

    fn try_from(ip: Ipv6Addr) -> Result<Self, AddressError> {
        match ip.to_bits() & !MASK {
            PREFIX => Ok(Self::from_position(ip.to_bits())),
            _ => Err(AddressError),
        }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let ip: Ipv6Addr = text.trim().parse().map_err(|_| AddressError)?;
        ip.try_into()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ipv6Addr::from(*self).fmt(f)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            let text = String::deserialize(deserializer)?;
            text.parse().map_err(de::Error::custom)
        } else {
            Deserialize::deserialize(deserializer).map(Self)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_the_start_of_the_keys_sha256() {
        let address = Address::from_public_key(&[0; 32]);
        assert_eq!(
            address.to_string(),
            "fd6d:6668:7aad:f862:bd77:6c8f:c18b:8e9f"
        );
        assert_eq!(address.to_string().to_uppercase().parse(), Ok(address));
    }

    #[test]
    fn other_ipv6_addresses_are_refused() {
        assert_eq!("fd6e::1".parse::<Address>(), Err(AddressError));
    }

    #[test]
    fn nearness_wraps_round_and_never_ties() {
        let [before, target, after] = [MASK, 0, 1].map(Address::from_position);
        assert_eq!(target.remoteness(target), 0);
        assert_eq!(before.remoteness(target), 2);
        assert_eq!(after.remoteness(target), 3);
    }
}
