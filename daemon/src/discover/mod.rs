//! Finds neighbours on one LAN by multicast beacons, over IPv6 and IPv4.
//!
//! A beacon is only a hint of whom to dial: the dial is pinned, goes to the beacon's own source, and is subject to
//! the usual admission.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::time::Duration;

use mesh_proto::Address;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep_until};

use crate::node::Handle;

const PORT: u16 = 7_069;
/// A transient link-local group, and one of IPv4's local scope (RFC 2365). Beacons go one hop.
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0x6d65, 0x7368);
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(239, 255, 109, 101);
const MAGIC: &[u8; 5] = b"mesh\x01";
/// The pause between beacons doubles from the first to the second, so a newcomer is found at once.
const MIN_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(10);

/// Says that a node accepts links at this port of the beacon's source. Later versions may add to its end.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    address: Address,
    port: u16,
}

impl Beacon {
    fn encode(&self) -> Vec<u8> {
        let address = Ipv6Addr::from(self.address).octets();
        [&MAGIC[..], &address, &self.port.to_be_bytes()].concat()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let (&address, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk::<16>()?;
        Some(Self {
            address: Ipv6Addr::from(address).try_into().ok()?,
            port: u16::from_be_bytes(*rest.first_chunk()?),
        })
    }
}

/// One address family on one interface.
struct Group {
    socket: UdpSocket,
    address: SocketAddr,
}

impl Group {
    fn join(interface: &str, address: SocketAddr, index: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind_device(Some(interface.as_bytes()))?;
        // Bound to the group, it hears nothing that is sent to the host itself from beyond the LAN.
        socket.bind(&address.into())?;
        match address {
            SocketAddr::V4(_) => {
                socket.join_multicast_v4_n(&GROUP_V4, &InterfaceIndexOrAddress::Index(index))?
            }
            SocketAddr::V6(_) => socket.join_multicast_v6(&GROUP_V6, index)?,
        }
        let socket = UdpSocket::from_std(socket.into())?;
        Ok(Self { socket, address })
    }

    /// The port at which this node accepts links from the group's members, if it does.
    fn port(&self, interface: &str, listening: &[SocketAddr]) -> Option<u16> {
        let ipv4 = self.address.is_ipv4();
        let serves = |listen: &&SocketAddr| match listen.ip() {
            IpAddr::V6(ip) if !ip.is_unspecified() => {
                !ipv4 && ip.is_unicast_link_local() && holds(interface, ip.into())
            }
            IpAddr::V6(_) => true,
            IpAddr::V4(ip) => ipv4 && (ip.is_unspecified() || holds(interface, ip.into())),
        };
        listening.iter().find(serves).map(SocketAddr::port)
    }

    async fn hear(group: Option<&Self>) -> (Address, SocketAddr) {
        let mut buffer = [0; 64];
        if let Some(group) = group {
            while let Ok((len, mut source)) = group.socket.recv_from(&mut buffer).await {
                if let Some(beacon) = Beacon::decode(&buffer[..len]) {
                    source.set_port(beacon.port);
                    return (beacon.address, source);
                }
            }
        }
        std::future::pending().await
    }
}

fn holds(interface: &str, ip: IpAddr) -> bool {
    let addresses = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let mut addresses = addresses
        .filter(|a| a.interface_name == interface)
        .filter_map(|a| a.address);
    addresses.any(|a| match ip {
        IpAddr::V4(ip) => a.as_sockaddr_in().is_some_and(|a| a.ip() == ip),
        IpAddr::V6(ip) => a.as_sockaddr_in6().is_some_and(|a| a.ip() == ip),
    })
}

/// Announces this node on `interface`, and reports the others. The interface may come and go.
pub(crate) async fn run(interface: String, me: Address, handle: Handle) {
    let listening = handle.stats().await.listening;
    let (mut joined, mut groups) = (None, [None, None]);
    let (mut pause, mut due, mut warned) = (MIN_PAUSE, Instant::now(), false);
    loop {
        let (peer, endpoint) = tokio::select! {
            heard = Group::hear(groups[0].as_ref()) => heard,
            heard = Group::hear(groups[1].as_ref()) => heard,
            () = sleep_until(due) => {
                let index = if_nametoindex(interface.as_str()).ok();
                if std::mem::replace(&mut joined, index) != index {
                    (groups, pause) = ([None, None], MIN_PAUSE);
                }
                if let Some(index) = index {
                    join(&mut groups, &interface, index);
                }
                let deaf = groups.iter().all(Option::is_none);
                if !std::mem::replace(&mut warned, deaf) && deaf {
                    let name = mesh_text::escape(&interface);
                    tracing::warn!("cannot discover on {name} yet: there is no such interface, or it has no multicast");
                }
                announce(&groups, &interface, me, &listening);
                due = Instant::now() + pause;
                pause = (pause * 2).min(MAX_PAUSE);
                continue;
            }
        };
        handle
            .call(move |core| core.links.discovered(peer, endpoint))
            .await;
    }
}

fn join(groups: &mut [Option<Group>; 2], interface: &str, index: u32) {
    let addresses = [
        SocketAddrV6::new(GROUP_V6, PORT, 0, index).into(),
        (GROUP_V4, PORT).into(),
    ];
    for (group, address) in groups.iter_mut().zip(addresses) {
        *group = group
            .take()
            .or_else(|| Group::join(interface, address, index).ok());
    }
}

fn announce(
    groups: &[Option<Group>; 2],
    interface: &str,
    address: Address,
    listening: &[SocketAddr],
) {
    for group in groups.iter().flatten() {
        if let Some(port) = group.port(interface, listening) {
            // It fails while the interface has no address of this family, and the next one may not.
            let beacon = Beacon { address, port }.encode();
            let _ = socket2::SockRef::from(&group.socket).send_to(&beacon, &group.address.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recorded_beacon_decodes_even_with_more_at_its_end_but_not_when_cut_short() {
        let recorded = b"mesh\x01\xfd\x6d\0\0\0\0\0\0\0\0\0\0\0\0\0\x07\x1b\x58more";
        let beacon = Beacon {
            address: Address::from_position(7),
            port: 7_000,
        };
        assert_eq!(beacon.encode(), recorded[..23]);
        assert_eq!(Beacon::decode(recorded), Some(beacon));
        assert_eq!(Beacon::decode(&recorded[..22]), None);
    }
}
