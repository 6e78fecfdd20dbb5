//! A peer as the operator writes it: `[ADDRESS@]HOST:PORT[+COST]`.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::str::FromStr;

use mesh_proto::Address;
use nix::net::if_::if_nametoindex;

use super::fault::Fault;

/// The longest name that DNS carries (RFC 1035).
const MAX_HOST: usize = 253;
/// Far above any round trip, and small enough that the costs along a path add up within 32 bits.
const MAX_ADDED_COST: u32 = 65_535;

/// A peer to dial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PeerSpec {
    /// The node that must answer.
    pub(super) pin: Option<Address>,
    /// A name in lower case, or an IP address with no brackets and perhaps a zone.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) added_cost: u32,
}

/// Why some text is not a peer.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PeerSpecError {
    /// What precedes `@` is not a node's address.
    #[error("what comes before `@` must be a node's address, as `meshctl status` shows it")]
    Pin,
    /// The port is missing or out of range.
    #[error("a peer ends in a port from 1 to 65535, as in example.net:7000")]
    Port,
    /// An IPv6 address lacks its brackets, or brackets hold something else.
    #[error("an IPv6 address, and nothing else, goes in brackets, as in [2001:db8::1]:7000")]
    Brackets,
    /// A link-local address names no interface.
    #[error("a link-local address needs the interface that leads to it, as in [{0}%eth0]:7000")]
    Zone(Ipv6Addr),
    /// The host is neither a name nor an address that can be dialled.
    #[error("the host must be a DNS name or the IP address of one machine")]
    Host,
    /// The host is an address of the mesh itself.
    #[error(
        "{0} is inside the overlay, and a link cannot run over the mesh that it carries; \
         give the peer's ordinary address, as in {0}@example.net:7000"
    )]
    Overlay(Address),
    /// What follows `+` is not a cost.
    #[error("what follows `+` must be an added cost from 0 to {MAX_ADDED_COST}")]
    Cost,
}

impl PeerSpec {
    /// The node `pin` at an endpoint that was learned rather than written.
    pub(super) fn at(pin: Address, endpoint: SocketAddr) -> Self {
        Self {
            pin: Some(pin),
            host: match endpoint {
                SocketAddr::V6(v6) if v6.scope_id() != 0 => {
                    format!("{}%{}", v6.ip(), v6.scope_id())
                }
                _ => endpoint.ip().to_string(),
            },
            port: endpoint.port(),
            added_cost: 0,
        }
    }

    /// The endpoint, unless the host is a name. A zone is looked up each time, since interfaces come and go.
    pub(super) fn literal(&self) -> Option<Result<SocketAddr, Fault>> {
        let Some((ip, zone)) = self.host.split_once('%') else {
            return Some(Ok(SocketAddr::new(self.host.parse().ok()?, self.port)));
        };
        let ip = ip.parse().ok()?;
        Some(match zone.parse().or_else(|_| if_nametoindex(zone)) {
            Ok(index) => Ok(SocketAddrV6::new(ip, self.port, 0, index).into()),
            Err(_) => Err(Fault::other(format_args!("there is no interface {zone}"))),
        })
    }

    /// Whether both name one host and port, whatever their pins and costs.
    pub(crate) fn same_endpoint(&self, other: &Self) -> bool {
        (&self.host, self.port) == (&other.host, other.port)
    }

    /// `HOST:PORT`.
    pub(crate) fn endpoint(&self) -> String {
        match self.host.contains(':') {
            true => format!("[{}]:{}", self.host, self.port),
            false => format!("{}:{}", self.host, self.port),
        }
    }
}

/// Refuses an IP address that no link can lead to.
pub(super) fn check_ip(ip: IpAddr) -> Result<(), PeerSpecError> {
    if let IpAddr::V6(ip) = ip
        && let Ok(address) = Address::try_from(ip)
    {
        return Err(PeerSpecError::Overlay(address));
    }
    if ip.is_unspecified() || ip.is_multicast() {
        return Err(PeerSpecError::Host);
    }
    Ok(())
}

fn is_word(text: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    (1..=MAX_HOST).contains(&text.len()) && text.chars().all(allowed)
}

fn parse_host(text: &str) -> Result<String, PeerSpecError> {
    if let Some(inner) = text.strip_prefix('[').and_then(|t| t.strip_suffix(']')) {
        let (ip, zone) = inner.split_once('%').unwrap_or((inner, ""));
        let ip: Ipv6Addr = ip.parse().map_err(|_| PeerSpecError::Brackets)?;
        check_ip(ip.to_canonical())?;
        return match ip.is_unicast_link_local() {
            true if is_word(zone) => Ok(format!("{ip}%{zone}")),
            true => Err(PeerSpecError::Zone(ip)),
            false => Ok(ip.to_canonical().to_string()),
        };
    }
    if text.contains([':', '[', ']']) {
        return Err(PeerSpecError::Brackets);
    }
    if let Ok(ip) = text.parse() {
        check_ip(ip)?;
    }
    match is_word(text) {
        true => Ok(text.to_ascii_lowercase()),
        false => Err(PeerSpecError::Host),
    }
}

impl FromStr for PeerSpec {
    type Err = PeerSpecError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let (pin, text) = match text.split_once('@') {
            Some((pin, rest)) => (Some(pin.parse().map_err(|_| PeerSpecError::Pin)?), rest),
            None => (None, text),
        };
        let (text, cost) = text.split_once('+').unwrap_or((text, "0"));
        let added_cost = cost.parse().ok().filter(|&cost| cost <= MAX_ADDED_COST);
        let (host, port) = text.rsplit_once(':').ok_or(PeerSpecError::Port)?;
        let port = port.parse().ok().filter(|&port| port != 0);
        Ok(Self {
            pin,
            port: port.ok_or(PeerSpecError::Port)?,
            host: parse_host(host)?,
            added_cost: added_cost.ok_or(PeerSpecError::Cost)?,
        })
    }
}

impl fmt::Display for PeerSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(pin) = self.pin {
            write!(f, "{pin}@")?;
        }
        f.write_str(&self.endpoint())?;
        if self.added_cost > 0 {
            write!(f, "+{}", self.added_cost)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_is_shown_in_one_form_however_it_was_written() {
        for (written, shown) in [
            (" Example.NET:7000 ", "example.net:7000"),
            ("192.0.2.1:1+50", "192.0.2.1:1+50"),
            ("[2001:DB8:0::1]:7000+0", "[2001:db8::1]:7000"),
            ("[::ffff:192.0.2.1]:7000", "192.0.2.1:7000"),
            ("fd6d::1@[fe80::2%eth1]:7000", "fd6d::1@[fe80::2%eth1]:7000"),
        ] {
            assert_eq!(written.parse::<PeerSpec>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn each_mistake_is_named() {
        use PeerSpecError::*;
        for (written, error) in [
            ("example.net", Port),
            ("example.net:0", Port),
            ("[2001:db8::1]", Port),
            ("2001:db8::1:7000", Brackets),
            ("[fe80::2]:7000", Zone("fe80::2".parse().unwrap())),
            ("[fd6d::2]:7000", Overlay("fd6d::2".parse().unwrap())),
            ("0.0.0.0:7000", Host),
            ("a\x1b[2Jb:7000", Brackets),
            ("a b:7000", Host),
            (":7000", Host),
            ("alice@example.net:7000", Pin),
            ("example.net:7000+65536", Cost),
        ] {
            assert_eq!(written.parse::<PeerSpec>(), Err(error), "{written}");
        }
    }
}
