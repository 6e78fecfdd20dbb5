//! The IP interface: takes IPv6 packets from the kernel, seals them for their destination, and the reverse.
//!
//! The keys come from a session, which the rest of the daemon opens when asked. Packets wait for that.

mod device;
pub(crate) mod fuzzing;
mod offload;
mod packet;
mod peers;
mod replay;
mod seal;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::task;
use std::time::{Duration, Instant};

use mesh_proto::{Address, Cargo, MAX_PAYLOAD, Router, Time, Via};
use tokio::sync::mpsc;

use self::device::Device;
use self::packet::Complaint;
use self::peers::{Keyed, Waiting, Way};
use self::seal::{Keys, TAG};
use crate::node::tally::{Dropped, Tally};
use crate::node::{Notice, StartError, TunSettings};

/// With the headers of a settled flow, a packet of this size fills one datagram on Ethernet.
const DEFAULT_MTU: u16 = 1_340;
/// Packets taken from the kernel in one turn, give or take a run.
const READ_BATCH: usize = 64;
/// ICMPv6 errors in one second.
const MAX_COMPLAINTS: u32 = 100;

/// What the core task lends for a call.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) time: Time,
    pub(crate) router: &'a mut Router,
    pub(crate) tally: &'a mut Tally,
    pub(crate) notices: &'a mpsc::Sender<Notice>,
}

impl Context<'_> {
    fn need_session(&self, peer: Address, by_peer: bool) {
        // It is asked for again while the need lasts.
        let _ = self
            .notices
            .try_send(Notice::SessionNeeded { peer, by_peer });
    }
}

pub(crate) struct Ip {
    device: Device,
    /// The packet last received.
    opened: Vec<u8>,
    state: State,
}

/// All but the device, whose buffer is lent while a packet is handled.
struct State {
    me: Address,
    peers: BTreeMap<Address, Keyed>,
    waiting: Waiting,
    /// Errors to write, and how many were made in the second that began then.
    complaints: Vec<Vec<u8>>,
    complained: (Instant, u32),
}

impl Ip {
    pub(crate) fn new(settings: &TunSettings, me: Address) -> Result<Self, StartError> {
        Ok(Self {
            device: Device::open(&settings.name, settings.mtu.unwrap_or(DEFAULT_MTU), me)?,
            opened: Vec::new(),
            state: State {
                me,
                peers: BTreeMap::new(),
                waiting: Waiting::default(),
                complaints: Vec::new(),
                complained: (Instant::now(), 0),
            },
        })
    }

    /// Whether there may be something to read. If not, the task is woken when there is.
    pub(crate) fn poll(&mut self, cx: &mut task::Context<'_>) -> bool {
        self.device.poll(cx)
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.state.waiting.deadline()
    }

    /// Sends a batch of the kernel's packets, and gives up on those that have waited too long.
    pub(crate) fn exchange(&mut self, cx: &mut Context<'_>) {
        let mut taken = 0;
        while taken < READ_BATCH
            && let Some(run) = self.device.read(cx.tally)
        {
            taken += offload::split(run, |buffer| self.state.send(cx, buffer));
        }
        while let Some(held) = self.state.waiting.take_expired(cx.now) {
            cx.tally.dropped(Dropped::IpNoSession);
            if held.way == Way::Out {
                self.state
                    .complain(cx.now, Complaint::Unreachable, &held.bytes);
            }
        }
    }

    /// Takes a sealed packet that claims to be from `source`.
    pub(crate) fn receive(&mut self, cx: &mut Context<'_>, source: Address, sealed: &[u8]) {
        let me = self.state.me;
        if let Some(peer) = self.state.peers.get_mut(&source)
            && let Some(keys) = peer.keys.iter_mut().find(|keys| keys.named_by(sealed))
        {
            match keys.open(sealed, source, me, &mut self.opened) {
                Ok(()) => {
                    self.device.write(&self.opened, cx.tally);
                    cx.tally.ip_received += 1;
                    peer.heard();
                }
                Err(why) => cx.tally.dropped(why),
            }
        } else {
            self.state.hold(cx, source, Way::In, sealed);
        }
    }

    /// Hands the kernel what has arrived.
    pub(crate) fn flush(&mut self, cx: &mut Context<'_>) {
        for error in self.state.complaints.drain(..) {
            self.device.write(&error, cx.tally);
        }
        self.device.flush(cx.tally);
    }

    /// Takes the router's word that a packet for `target` found no way on.
    pub(crate) fn unreachable(&mut self, cx: &mut Context<'_>, target: Address) {
        if let Some(packet) = self
            .state
            .peers
            .get_mut(&target)
            .and_then(|peer| peer.no_route(cx.now))
        {
            self.state.complain(cx.now, Complaint::Unreachable, &packet);
        }
    }

    pub(crate) fn add_secret(
        &mut self,
        cx: &mut Context<'_>,
        peer: Address,
        dialled: bool,
        secret: &[u8; 32],
    ) {
        let keyed = self
            .state
            .peers
            .entry(peer)
            .or_insert_with(|| Keyed::new(cx.now));
        keyed.add(Keys::new(cx.now, secret, dialled));
        for mut held in self.state.waiting.take_for(peer) {
            match held.way {
                Way::In => self.receive(cx, peer, &held.bytes),
                Way::Out => {
                    held.bytes.extend([0; TAG]);
                    self.state.send(cx, &mut held.bytes);
                }
            }
        }
    }

    pub(crate) fn remove_secret(&mut self, peer: Address, secret: &[u8; 32]) {
        if let Some(keyed) = self.state.peers.get_mut(&peer) {
            keyed.keys.retain(|keys| !keys.named_by(&seal::id(secret)));
            if keyed.keys.is_empty() {
                self.state.peers.remove(&peer);
            }
        }
    }
}

impl State {
    /// Takes a packet of the kernel's, with `TAG` spare bytes after it.
    fn send(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) {
        let packet = &buffer[..buffer.len() - TAG];
        let Some((source, destination)) = packet::ends(packet) else {
            return cx.tally.dropped(Dropped::IpUnroutable);
        };
        let target = match Address::try_from(destination) {
            // The kernel greets every new interface.
            Err(_) if destination.is_multicast() => return,
            Err(_) => return cx.tally.dropped(Dropped::IpUnroutable),
            Ok(_) if source != Ipv6Addr::from(self.me) => {
                return cx.tally.dropped(Dropped::IpWrongSource);
            }
            Ok(target) => target,
        };
        // Sealing makes no packet longer.
        if packet.len() > MAX_PAYLOAD {
            cx.tally.dropped(Dropped::IpTooBig);
            return self.complain(
                cx.now,
                Complaint::TooBig {
                    mtu: MAX_PAYLOAD as u32,
                },
                packet,
            );
        }
        let Some(peer) = self.peers.get_mut(&target) else {
            return self.hold(cx, target, Way::Out, packet);
        };
        if peer.sending(cx.now, packet) {
            cx.need_session(target, false);
        }
        if let (flow, Some(keys)) = (packet::flow(packet), peer.keys.last_mut()) {
            cx.router.send(
                cx.time,
                target,
                Via::Auto,
                Cargo::Ip,
                flow,
                keys.seal(cx.now, buffer),
            );
            cx.tally.ip_sent += 1;
        }
    }

    fn hold(&mut self, cx: &mut Context<'_>, peer: Address, way: Way, bytes: &[u8]) {
        let (held, ask) = self.waiting.hold(cx.now, peer, way, bytes);
        if ask {
            cx.need_session(peer, way == Way::In);
        }
        if !held {
            cx.tally.dropped(Dropped::IpNoSession);
        }
    }

    fn complain(&mut self, now: Instant, complaint: Complaint, about: &[u8]) {
        if now - self.complained.0 >= Duration::from_secs(1) {
            self.complained = (now, 0);
        }
        if self.complained.1 < MAX_COMPLAINTS {
            self.complained.1 += 1;
            self.complaints
                .extend(packet::complain(self.me, complaint, about));
        }
    }
}
