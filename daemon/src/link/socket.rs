//! The UDP sockets that links run on. Outside this file an IPv4 endpoint is never written as IPv6.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::task::Context;

use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use quinn_udp::{EcnCodepoint, RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, Type};

use crate::node::StartError;
use crate::node::tally::{Dropped, Tally};
use crate::node::watched::Watched;

/// Holds what arrives at 3 Gbit/s while the daemon waits 10 ms for a processor.
const BUFFER: usize = 4 << 20;
/// The most that the kernel joins into one message, or takes in one send.
pub(super) const MAX_MESSAGE: usize = 65_536;
/// As many full packets as fit one IP packet.
const MAX_SEGMENTS: usize = 44;
/// Messages read by one system call.
pub(super) const BATCH: usize = 4;

pub(super) struct Socket {
    udp: Watched<UdpSocket>,
    state: UdpSocketState,
    local: SocketAddr,
    takes_ipv4: bool,
    /// It accepts links, rather than being opened only to dial.
    pub(super) listens: bool,
    pub(super) max_segments: usize,
}

impl Socket {
    fn bind(
        local: SocketAddr,
        only_ipv6: bool,
        listens: bool,
        tally: &mut Tally,
    ) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
        if local.is_ipv6() {
            socket.set_only_v6(only_ipv6)?;
        }
        socket.bind(&local.into())?;
        grow_buffers(&socket, BUFFER, tally)?;
        let udp = UdpSocket::from(socket);
        let state = UdpSocketState::new((&udp).into())?;
        Ok(Self {
            local: udp.local_addr()?,
            takes_ipv4: local.is_ipv4() || (local.ip().is_unspecified() && !only_ipv6),
            max_segments: state.max_gso_segments().min(MAX_SEGMENTS),
            udp: Watched::new(udp)?,
            state,
            listens,
        })
    }

    fn reaches(&self, remote: SocketAddr) -> bool {
        match remote {
            SocketAddr::V4(_) => self.takes_ipv4,
            SocketAddr::V6(_) => self.local.is_ipv6(),
        }
    }

    /// Reads up to `BATCH` messages into equal parts of `buffer`.
    pub(super) fn receive(&mut self, buffer: &mut [u8], metas: &mut [RecvMeta; BATCH]) -> usize {
        if !self.udp.readable {
            return 0;
        }
        let mut parts = buffer.chunks_mut(MAX_MESSAGE);
        let mut slices: [_; BATCH] =
            std::array::from_fn(|_| IoSliceMut::new(parts.next().unwrap_or_default()));
        let count = self
            .state
            .recv(self.udp.get().into(), &mut slices, metas)
            .unwrap_or(0);
        self.udp.readable = count == BATCH;
        for meta in &mut metas[..count] {
            meta.addr = canonical(meta.addr);
        }
        count
    }

    /// Sends one packet or a run of them. What cannot be sent is lost, as it might be further on.
    pub(super) fn send(
        &mut self,
        what: &quinn_proto::Transmit,
        buffer: &[u8],
        tally: &mut Tally,
    ) -> io::Result<()> {
        let transmit = Transmit {
            destination: match what.destination {
                SocketAddr::V4(to) if self.local.is_ipv6() => {
                    (to.ip().to_ipv6_mapped(), to.port()).into()
                }
                to => to,
            },
            ecn: what.ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8)),
            contents: &buffer[..what.size],
            segment_size: what.segment_size,
            src_ip: what.src_ip,
        };
        let mut result = self.state.try_send(self.udp.get().into(), &transmit);
        if let (Err(error), Some(size)) = (&result, what.segment_size)
            && (is(error, Errno::EIO) || is(error, Errno::EINVAL))
        {
            result = self.send_singly(&transmit, size, tally);
        }
        match result {
            Ok(()) => tally.sent_bytes += what.size as u64,
            Err(_) => tally.dropped(Dropped::Socket),
        }
        result
    }

    /// The same errors have other causes, so offload is blamed only if the packets go without it.
    fn send_singly(
        &mut self,
        run: &Transmit<'_>,
        size: usize,
        tally: &mut Tally,
    ) -> io::Result<()> {
        for contents in run.contents.chunks(size) {
            let single = Transmit {
                contents,
                segment_size: None,
                ..*run
            };
            self.state.try_send(self.udp.get().into(), &single)?;
        }
        self.max_segments = 1;
        tally.warn(
            "UDP segmentation offload failed and is now off, which may slow fast links".into(),
        );
        Ok(())
    }
}

fn grow_buffers(socket: &socket2::Socket, size: usize, tally: &mut Tally) -> io::Result<()> {
    // With CAP_NET_ADMIN the system's limit does not apply.
    if setsockopt(socket, sockopt::RcvBufForce, &size).is_err() {
        socket.set_recv_buffer_size(size)?;
    }
    if setsockopt(socket, sockopt::SndBufForce, &size).is_err() {
        socket.set_send_buffer_size(size)?;
    }
    if socket.recv_buffer_size()?.min(socket.send_buffer_size()?) < size {
        tally.warn(format!(
            "the kernel grants small UDP buffers, which may slow fast links; to lift that, run \
                 `sysctl -w net.core.rmem_max={size} net.core.wmem_max={size}`"
        ));
    }
    Ok(())
}

pub(super) fn is(error: &io::Error, errno: Errno) -> bool {
    error.raw_os_error() == Some(errno as i32)
}

/// The one way in which an endpoint is written, so that two can be compared.
pub(super) fn canonical(endpoint: SocketAddr) -> SocketAddr {
    match endpoint {
        SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() => {
            SocketAddrV6::new(*v6.ip(), v6.port(), 0, v6.scope_id()).into()
        }
        _ => SocketAddr::new(endpoint.ip().to_canonical(), endpoint.port()),
    }
}

fn wildcard(like: SocketAddr) -> SocketAddr {
    match like {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

/// The address that the kernel would send from. Connecting a UDP socket sends nothing.
fn source_for(remote: SocketAddr) -> io::Result<IpAddr> {
    let probe = UdpSocket::bind(wildcard(remote))?;
    probe.connect(remote)?;
    Ok(probe.local_addr()?.ip())
}

/// Sockets are never removed, so an index names one for good.
pub(super) struct Sockets(pub(super) Vec<Socket>);

impl Sockets {
    pub(super) fn listen(addresses: &[SocketAddr], tally: &mut Tally) -> Result<Self, StartError> {
        let mut sockets = Vec::new();
        for &address in addresses {
            let beside_ipv4 = addresses
                .iter()
                .any(|a| a.is_ipv4() && a.port() == address.port());
            let socket = match Socket::bind(canonical(address), beside_ipv4, true, tally) {
                Err(error) if is(&error, Errno::EAFNOSUPPORT) && address.ip().is_unspecified() => {
                    Socket::bind(
                        (Ipv4Addr::UNSPECIFIED, address.port()).into(),
                        false,
                        true,
                        tally,
                    )
                }
                result => result,
            };
            sockets.push(socket.map_err(|error| cannot_listen(address, &error))?);
        }
        Ok(Self(sockets))
    }

    pub(super) fn listening(&self) -> Vec<SocketAddr> {
        self.0
            .iter()
            .filter(|s| s.listens)
            .map(|s| s.local)
            .collect()
    }

    /// The socket to dial from. A listening one is best: the peer then sees an endpoint that others can dial.
    pub(super) fn toward(&mut self, remote: SocketAddr, tally: &mut Tally) -> io::Result<usize> {
        let source = source_for(remote)?;
        let suits = |socket: &Socket| {
            let ip = socket.local.ip();
            socket.reaches(remote)
                && (ip.is_unspecified()
                    || ip == source
                    || (ip.is_loopback() && source.is_loopback()))
        };
        if let Some(index) = self.0.iter().position(suits) {
            return Ok(index);
        }
        self.0
            .push(Socket::bind(wildcard(remote), true, false, tally)?);
        Ok(self.0.len() - 1)
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        self.0
            .iter_mut()
            .fold(false, |any, socket| socket.udp.poll(cx) | any)
    }
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> StartError {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => {
            "the UDP port is already in use; stop what holds it, or choose another with --listen"
                .into()
        }
        ErrorKind::AddrNotAvailable => {
            "no interface here has that address; choose another with --listen".into()
        }
        ErrorKind::PermissionDenied => {
            "a port below 1024 needs CAP_NET_BIND_SERVICE; choose another with --listen".into()
        }
        ErrorKind::InvalidInput if address.is_ipv6() => {
            "a link-local address needs its interface's number, as in [fe80::1%2]:7000".into()
        }
        _ => error.to_string(),
    };
    StartError(format!("cannot listen on {address}: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_buffers_are_warned_of_once() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap().into();
        let mut tally = Tally::default();
        for _ in 0..2 {
            grow_buffers(&socket, i32::MAX as usize, &mut tally).unwrap();
        }
        assert!(matches!(&tally.warnings[..], [warning] if warning.contains("rmem_max")));
    }

    #[tokio::test]
    async fn when_offload_fails_the_packets_go_singly_with_one_warning() {
        let (receiver, mut tally) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Tally::default());
        let mut socket =
            Socket::bind("127.0.0.1:0".parse().unwrap(), false, false, &mut tally).unwrap();
        // No kernel takes this many segments at once.
        let run = quinn_proto::Transmit {
            destination: receiver.local_addr().unwrap(),
            ecn: None,
            size: 2_000,
            segment_size: Some(10),
            src_ip: None,
        };
        for _ in 0..2 {
            socket.send(&run, &[7; 2_000], &mut tally).unwrap();
        }
        assert_eq!(receiver.recv(&mut [0; 100]).unwrap(), 10);
        assert_eq!(socket.max_segments, 1);
        assert_eq!(
            tally
                .warnings
                .iter()
                .filter(|w| w.contains("offload"))
                .count(),
            1
        );
    }
}
