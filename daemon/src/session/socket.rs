//! The overlay, dressed as a UDP socket so that quinn can run sessions over it.
//!
//! A node's address is already an IPv6 address. The port says which scheme carries the packet, so the answers to
//! a session opened by one scheme come back by that scheme.

use std::fmt;
use std::io::{self, IoSliceMut};
use std::net::{Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use mesh_proto::{Address, Via};
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::sync::mpsc::{self, error::TrySendError};

use crate::lock;
use crate::node::SessionPacket;

/// QUIC does not dial port 0.
const FIRST_PORT: u16 = 1;

pub(super) fn socket_address(peer: Address, via: Via) -> SocketAddr {
    (Ipv6Addr::from(peer), FIRST_PORT + via as u16).into()
}

pub(super) fn peer_and_via(address: SocketAddr) -> Option<(Address, Via)> {
    let SocketAddr::V6(address) = address else {
        return None;
    };
    let via = address.port().checked_sub(FIRST_PORT)?.try_into().ok()?;
    Some(((*address.ip()).try_into().ok()?, Via::from_repr(via)?))
}

#[derive(Debug)]
pub(super) struct OverlaySocket {
    pub(super) outgoing: mpsc::Sender<SessionPacket>,
    pub(super) incoming: Mutex<mpsc::Receiver<SessionPacket>>,
}

impl AsyncUdpSocket for OverlaySocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Room {
            queue: self.outgoing.clone(),
            waiting: None,
        })
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        let Some((peer, via)) = peer_and_via(transmit.destination) else {
            return Ok(());
        };
        let bytes = Bytes::copy_from_slice(transmit.contents);
        match self.outgoing.try_send(SessionPacket { peer, via, bytes }) {
            Err(TrySendError::Full(_)) => Err(io::ErrorKind::WouldBlock.into()),
            // Once the core task has ended, packets are lost like any others.
            Ok(()) | Err(TrySendError::Closed(_)) => Ok(()),
        }
    }

    fn poll_recv(
        &self,
        cx: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let mut incoming = lock(&self.incoming);
        let mut filled = 0;
        while filled < buffers.len() {
            let Poll::Ready(Some(packet)) = incoming.poll_recv(cx) else {
                break;
            };
            let len = packet.bytes.len();
            // No honest peer sends more than the buffer, whose size the handshake tells it.
            if let Some(buffer) = buffers[filled].get_mut(..len) {
                buffer.copy_from_slice(&packet.bytes);
                let addr = socket_address(packet.peer, packet.via);
                metas[filled] = RecvMeta {
                    addr,
                    len,
                    stride: len,
                    ..RecvMeta::default()
                };
                filled += 1;
            }
        }
        match filled {
            0 => Poll::Pending,
            _ => Poll::Ready(Ok(filled)),
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok((Ipv6Addr::UNSPECIFIED, FIRST_PORT).into())
    }
}

/// One connection's wait for room in the queue to the core task.
struct Room {
    queue: mpsc::Sender<SessionPacket>,
    waiting: Option<Pin<Box<dyn Future<Output = ()> + Send + Sync>>>,
}

impl UdpPoller for Room {
    fn poll_writable(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.waiting.is_none() && self.queue.capacity() == 0 {
            let queue = self.queue.clone();
            self.waiting = Some(Box::pin(async move { drop(queue.reserve().await) }));
        }
        if let Some(waiting) = &mut self.waiting {
            ready!(waiting.as_mut().poll(cx));
        }
        self.waiting = None;
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for Room {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Room")
    }
}
