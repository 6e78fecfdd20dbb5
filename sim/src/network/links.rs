//! Links and their faults, with the timings by which a daemon notices them.
//!
//! A *wire* is a way between two nodes, and a *connection* is one life of a link on it. As with QUIC, a connection
//! outlasts a short silence with its control frames intact.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use mesh_proto::{Address, Channel, LinkEvent, Port, Router, Transmit};
use rand::Rng;

use super::agenda::{Job, News};
use super::{Metric, Network};
use crate::map::{DEFAULT_LATENCY, Graph, Link};

/// The daemon's own timings.
const SUSPECT_AFTER: Duration = Duration::from_millis(150);
const DEAD_AFTER: Duration = Duration::from_millis(2500);
const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// How long a healing dial takes to get through, and to be given up.
const DIAL_TIME: Duration = Duration::from_millis(10);
const DIAL_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) struct Wire {
    latency: Duration,
    cut: bool,
    /// Made by a healing dial, so nobody redials it.
    healed: bool,
}

/// One end of a connection.
pub(super) struct End {
    connection: u64,
    peer: usize,
    peer_port: Port,
    latency: Duration,
    silences: u32,
    silence: Option<Box<Silence>>,
}

#[derive(Default)]
struct Silence {
    /// Something has been sent into it, so it will be noticed.
    tried: bool,
    held: Vec<Bytes>,
}

fn key(a: usize, b: usize) -> (usize, usize) {
    (a.min(b), a.max(b))
}

impl Network {
    /// The links that can carry frames now, healed ones included.
    pub fn working_links(&self) -> Vec<Link> {
        let wires = self.wires.iter();
        let working = wires.filter(|&(&(a, b), w)| !w.cut && self.is_live(a) && self.is_live(b));
        let link = |(&(a, b), &Wire { latency, .. })| Link { a, b, latency };
        working.map(link).collect()
    }

    /// The graph of [`Self::working_links`]. A dead node is in it, with no link.
    pub fn graph(&self) -> Graph {
        Graph::new(self.size(), self.working_links())
    }

    /// Configures a link, as `peers add` does. On one that exists, changes the latency.
    pub fn link(&mut self, a: usize, b: usize, latency: Duration) {
        let latency = match self.options.metric {
            Metric::Hops => DEFAULT_LATENCY,
            Metric::Latency => latency,
        };
        let wire = Wire {
            latency,
            cut: false,
            healed: false,
        };
        match self.wires.insert(key(a, b), wire) {
            Some(old) if !old.cut && !old.healed => {
                self.tell(a, b, LinkEvent::Rtt(2 * latency));
                self.tell(b, a, LinkEvent::Rtt(2 * latency));
            }
            _ => self.connect(a, b),
        }
    }

    /// Closes a link for good, as `peers remove` does. Both ends know.
    pub fn unlink(&mut self, a: usize, b: usize) {
        self.wires.remove(&key(a, b));
        self.close(a, b, News::Removed);
        self.close(b, a, News::Removed);
    }

    /// Has `node` add `cost` to its link to `peer`, until that link next comes up.
    pub fn add_cost(&mut self, node: usize, peer: usize, cost: u32) {
        self.tell(node, peer, LinkEvent::AddedCost(cost));
    }

    /// Makes a link fall silent. Neither end is told.
    pub fn cut(&mut self, a: usize, b: usize) {
        if let Some(wire) = self.wires.get_mut(&key(a, b)) {
            wire.cut = true;
            self.silence(a, b);
            self.silence(b, a);
        }
    }

    /// Undoes [`Self::cut`]. The old connection goes on if neither end has given it up.
    pub fn mend(&mut self, a: usize, b: usize) {
        let Some(wire) = self.wires.get_mut(&key(a, b)).filter(|wire| wire.cut) else {
            return;
        };
        wire.cut = false;
        let connection = |a, b| Some(self.end(a, self.port_to(a, b)?)?.connection);
        if connection(a, b).is_some() && connection(a, b) == connection(b, a) {
            self.resume(a, b);
            self.resume(b, a);
        } else if self.wires[&key(a, b)].healed {
            self.wires.remove(&key(a, b));
        } else {
            self.connect(a, b);
        }
    }

    /// Crashes a node. Its neighbours are not told.
    pub fn kill(&mut self, node: usize) {
        let host = &mut self.hosts[node];
        (host.router, host.wake) = (None, None);
        for end in std::mem::take(&mut host.ports).into_iter().flatten() {
            self.silence(end.peer, node);
            self.forget_healed(node, end.peer);
        }
    }

    /// Stops a node, which tells its neighbours.
    pub fn stop(&mut self, node: usize) {
        let ends = self.hosts[node].ports.iter().flatten();
        let heard: Vec<_> = ends
            .filter(|e| e.silence.is_none())
            .map(|e| e.peer)
            .collect();
        self.kill(node);
        heard
            .into_iter()
            .for_each(|peer| self.close(peer, node, News::Stopped));
    }

    /// Starts a dead node again, with nothing but its key and its settings.
    pub fn revive(&mut self, node: usize) {
        if self.is_live(node) {
            return;
        }
        let host = &mut self.hosts[node];
        host.config.seed = self.rng.random();
        host.router = Some(Box::new(Router::new(host.config.clone(), self.now)));
        self.drain(node, self.now);
        let wires = self.wires.keys().filter(|&&(a, b)| a == node || b == node);
        for (a, b) in wires.copied().collect::<Vec<_>>() {
            self.connect(a, b);
        }
    }

    fn end(&self, node: usize, port: Port) -> Option<&End> {
        self.hosts[node].ports.get(usize::from(port.0))?.as_ref()
    }

    fn end_mut(&mut self, node: usize, port: Port) -> Option<&mut End> {
        let ports = &mut self.hosts[node].ports;
        ports.get_mut(usize::from(port.0))?.as_mut()
    }

    fn port_to(&self, node: usize, peer: usize) -> Option<Port> {
        let mut ports = self.hosts[node].ports.iter();
        let index = ports.position(|end| end.as_ref().is_some_and(|end| end.peer == peer))?;
        Some(Port(index as u16))
    }

    fn tell(&mut self, node: usize, peer: usize, event: LinkEvent) {
        if let Some(port) = self.port_to(node, peer) {
            self.with_router(node, |router, now| router.handle_link(now, port, event));
        }
    }

    /// Opens a new connection, if the wire and both nodes work. Like a daemon, each end takes its lowest free port.
    fn connect(&mut self, a: usize, b: usize) {
        let Wire {
            latency,
            cut,
            healed,
        } = self.wires[&key(a, b)];
        if cut || !self.is_live(a) || !self.is_live(b) {
            return;
        }
        let [port_a, port_b] = [(a, b), (b, a)].map(|(node, peer)| {
            let ports = &mut self.hosts[node].ports;
            let free = ports.iter().position(Option::is_none);
            let old = ports
                .iter()
                .position(|e| e.as_ref().is_some_and(|e| e.peer == peer));
            let index = old.or(free).unwrap_or(ports.len());
            ports.resize_with(ports.len().max(index + 1), || None);
            Port(index as u16)
        });
        self.connections += 1;
        for (node, port, peer, peer_port) in [(a, port_a, b, port_b), (b, port_b, a, port_a)] {
            self.hosts[node].ports[usize::from(port.0)] = Some(End {
                connection: self.connections,
                peer,
                peer_port,
                latency,
                silences: 0,
                silence: None,
            });
            let up = LinkEvent::Up {
                peer: self.address(peer),
                rtt: 2 * latency,
                added_cost: 0,
                endpoint: Some(SocketAddr::from((Ipv6Addr::from(self.address(peer)), 1))),
                healed,
            };
            self.with_router(node, |router, now| router.handle_link(now, port, up));
        }
    }

    /// Tells `node`, after the frames already on their way, that its link to `peer` is closed.
    fn close(&mut self, node: usize, peer: usize, news: News) {
        if let Some(port) = self.port_to(node, peer)
            && let Some(end) = self.end(node, port)
        {
            let job = Job::Link(port, end.connection, news);
            self.agenda.push(self.now + end.latency, node, job);
        }
    }

    fn forget_healed(&mut self, a: usize, b: usize) {
        if self.wires.get(&key(a, b)).is_some_and(|wire| wire.healed) {
            self.wires.remove(&key(a, b));
        }
    }

    fn silence(&mut self, node: usize, peer: usize) {
        let at = self.now + KEEP_ALIVE.mul_f64(self.rng.random());
        if let Some(port) = self.port_to(node, peer)
            && let Some(end) = self.end_mut(node, port).filter(|end| end.silence.is_none())
        {
            end.silences += 1;
            end.silence = Some(Box::default());
            let job = Job::Link(port, end.connection, News::KeepAlive(end.silences));
            self.agenda.push(at, node, job);
        }
    }

    fn resume(&mut self, node: usize, peer: usize) {
        if let Some(port) = self.port_to(node, peer)
            && let Some(silence) = self.end_mut(node, port).and_then(|end| end.silence.take())
        {
            for bytes in silence.held {
                self.send_frame(node, port, Channel::Control, bytes);
            }
            self.tell(node, peer, LinkEvent::Cleared);
        }
    }

    pub(super) fn carry(&mut self, node: usize, transmit: Transmit) {
        let lossy = transmit.channel == Channel::Data && self.options.loss > 0.0;
        if !(lossy && self.rng.random_bool(self.options.loss)) {
            self.send_frame(node, transmit.port, transmit.channel, transmit.bytes);
        }
    }

    fn send_frame(&mut self, node: usize, port: Port, channel: Channel, bytes: Bytes) {
        let now = self.now;
        let Some(end) = self.end_mut(node, port) else {
            return;
        };
        if let Some(silence) = &mut end.silence {
            silence
                .held
                .extend((channel == Channel::Control).then_some(bytes));
            return self.try_silent_link(node, port);
        }
        let (at, peer) = (now + end.latency, end.peer);
        let job = Job::Link(end.peer_port, end.connection, News::Frame(channel, bytes));
        self.agenda.push(at, peer, job);
        self.busy_until = self.busy_until.max(at);
        if channel == Channel::Control {
            self.control_until = self.control_until.max(at);
        }
    }

    fn try_silent_link(&mut self, node: usize, port: Port) {
        let now = self.now;
        if let Some(end) = self.end_mut(node, port)
            && let Some(silence) = end.silence.as_mut().filter(|silence| !silence.tried)
        {
            silence.tried = true;
            let (connection, number) = (end.connection, end.silences);
            let suspect = (SUSPECT_AFTER + 2 * end.latency, News::Suspect(number));
            for (after, news) in [suspect, (DEAD_AFTER, News::Dead(number))] {
                self.agenda
                    .push(now + after, node, Job::Link(port, connection, news));
            }
        }
    }

    pub(super) fn hear(&mut self, node: usize, port: Port, connection: u64, news: News) {
        let Some(end) = self.end(node, port).filter(|e| e.connection == connection) else {
            return;
        };
        let lasts = |number| end.silence.is_some() && end.silences == number;
        let event = match news {
            News::Frame(channel, bytes) => {
                if channel == Channel::Data {
                    self.note_hop(node, &bytes);
                }
                let result =
                    self.with_router(node, |r, now| r.handle_frame(now, port, channel, bytes));
                return assert!(
                    matches!(result, Some(Ok(()))),
                    "a router's frame was refused"
                );
            }
            News::KeepAlive(number) if lasts(number) => return self.try_silent_link(node, port),
            News::Suspect(number) if lasts(number) => LinkEvent::Suspect,
            News::Dead(number) if lasts(number) => LinkEvent::Down,
            News::Stopped => LinkEvent::Down,
            News::Removed => LinkEvent::Removed,
            News::KeepAlive(_) | News::Suspect(_) | News::Dead(_) => return,
        };
        if matches!(event, LinkEvent::Down | LinkEvent::Removed) {
            self.hosts[node].ports[usize::from(port.0)] = None;
        }
        self.with_router(node, |router, now| router.handle_link(now, port, event));
    }

    fn reachable(&self, node: usize, peer: Address) -> Option<usize> {
        let peer = self.node(peer).filter(|&peer| self.is_live(peer))?;
        let cut = self
            .wires
            .get(&key(node, peer))
            .is_some_and(|wire| wire.cut);
        (self.options.dialling && !cut && peer != node).then_some(peer)
    }

    pub(super) fn start_dial(&mut self, node: usize, peer: Address) {
        let takes = self
            .reachable(node, peer)
            .map_or(DIAL_TIMEOUT, |_| DIAL_TIME);
        self.agenda.push(self.now + takes, node, Job::Dial(peer));
    }

    pub(super) fn finish_dial(&mut self, node: usize, address: Address) {
        match self.reachable(node, address).filter(|_| self.is_live(node)) {
            Some(peer) if self.wires.contains_key(&key(node, peer)) => {}
            Some(peer) => {
                let wire = Wire {
                    latency: DEFAULT_LATENCY,
                    cut: false,
                    healed: true,
                };
                self.wires.insert(key(node, peer), wire);
                self.connect(node, peer);
            }
            None => drop(self.with_router(node, |router, now| router.dial_failed(now, address))),
        }
    }

    pub(super) fn hang_up(&mut self, node: usize, peer: Address) {
        if let Some(peer) = self.node(peer)
            && self
                .wires
                .get(&key(node, peer))
                .is_some_and(|wire| wire.healed)
        {
            self.unlink(node, peer);
        }
    }
}
