//! A few routers with every scheme on, whose frames and links a fuzzer may tamper with.
//!
//! Random bytes seldom name a node that exists, so most of the depth comes from altering real frames in flight.
//! Whatever it was told, a router must not panic, flood its links, or send a frame that its neighbour refuses.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use ed25519_dalek::SigningKey;
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use mesh_proto::{
    Address, Cargo, Cell, Channel, Config, Event, HierarchyConfig, LinkEvent, Name, NameRecord,
    Port, Router, Time, Via,
};

const NODES: usize = 5;
/// A square with a tail: it has a second way round, a cut vertex and a leaf. A node's port is its peer's number.
const LINKS: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)];
const LATENCY: Duration = Duration::from_millis(1);
/// The routers have this long to act on the last step.
const AFTERMATH: Duration = Duration::from_secs(3);
/// A cold start takes a few hundred frames, and a packet that loops until its hop limit 4,096.
const FLOOD: usize = 200_000;

static CONFIGS: LazyLock<[Config; NODES]> = LazyLock::new(|| {
    std::array::from_fn(|node| {
        let seed = [node as u8; 32];
        let key = SigningKey::from_bytes(&seed).verifying_key();
        let mut config = Config::new(Address::from_public_key(key.as_bytes()), seed);
        config.name = (node == 0).then(|| NameRecord::sign(&name(), &seed));
        config.cell = Some(Cell(
            [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 2, 0]][node],
        ));
        config.hierarchy = HierarchyConfig::default()
            .with_max_entries(3 + 2 * node)
            .ok();
        config
    })
});

fn name() -> Name {
    "first".parse().expect("it is a name")
}

/// One thing that happens. Nodes, links and offsets are taken modulo their number.
#[derive(Arbitrary, Debug)]
pub enum Step {
    /// Delivers this many frames as they are, and lets timers fire while none is in flight.
    Deliver(u8),
    /// Lets this many hundredths of a second pass.
    Wait(u8),
    /// Writes over the next frame from an offset.
    Overwrite(u8, Vec<u8>),
    /// Puts these bytes in place of one byte of the next frame.
    Splice(u8, Vec<u8>),
    /// Writes a node's address over the next frame at an offset.
    Readdress(u8, u8),
    /// Cuts the next frame short.
    Truncate(u8),
    /// Loses the next frame.
    Lose,
    /// Delivers the next frame now, and again after those in flight.
    Repeat,
    /// Hands a made-up frame to one end of a link, as control or as data.
    Inject(u8, bool, Vec<u8>),
    /// Tells one end of a link that it is suspect, or cleared.
    Suspect(u8, bool),
    /// Changes the cost that one end adds to a link.
    Cost(u8, u32),
    /// Closes a link, and perhaps opens it again.
    Close(u8, bool),
    /// Sends a packet between two nodes by a scheme.
    Send(u8, u8, u8),
    /// Traces the way between two nodes by a scheme.
    Trace(u8, u8, u8),
    /// Pins the path between two nodes to a relay.
    Pin(u8, u8, u8),
    /// Has a node look up the name.
    Resolve(u8),
}

struct Frame {
    from: usize,
    to: usize,
    channel: Channel,
    bytes: Vec<u8>,
    due: Time,
    altered: bool,
}

/// The routers, and the frames between them.
pub struct Mesh {
    routers: [Router; NODES],
    in_flight: VecDeque<Frame>,
    now: Time,
}

impl Mesh {
    /// A cold start. Signatures are slow to check, so only a mesh that is `named` has any.
    pub fn new(named: bool) -> Self {
        let routers = CONFIGS.clone().map(|mut config| {
            config.name.take_if(|_| !named);
            Router::new(config, Time::ZERO)
        });
        let mut mesh = Self {
            routers,
            in_flight: VecDeque::new(),
            now: Time::ZERO,
        };
        LINKS.into_iter().for_each(|(a, b)| mesh.open(a, b));
        mesh
    }

    /// Makes `step` happen.
    pub fn take(&mut self, step: Step) {
        match step {
            Step::Deliver(count) => (0..count).for_each(|_| self.advance()),
            Step::Wait(time) => self.run_for(Duration::from_millis(10) * time.into()),
            Step::Overwrite(at, new) => self.replace(at, new.len(), &new),
            Step::Splice(at, new) => self.replace(at, 1, &new),
            Step::Readdress(at, node) => {
                let bytes = &address(node).position().to_be_bytes()[2..];
                self.replace(at, bytes.len(), bytes);
            }
            Step::Truncate(at) => self.replace(at, usize::MAX, &[]),
            Step::Lose => drop(self.in_flight.pop_front()),
            Step::Repeat => {
                let next = self.in_flight.front();
                let copy = next.map(|next| Frame {
                    bytes: next.bytes.clone(),
                    ..*next
                });
                self.in_flight.extend(copy);
                self.advance();
            }
            Step::Inject(link, control, bytes) => {
                let ((from, to), due) = (ends(link), self.now);
                let channel = if control {
                    Channel::Control
                } else {
                    Channel::Data
                };
                self.deliver(Frame {
                    from,
                    to,
                    channel,
                    bytes,
                    due,
                    altered: true,
                });
            }
            Step::Suspect(link, true) => self.tell(ends(link), LinkEvent::Suspect),
            Step::Suspect(link, false) => self.tell(ends(link), LinkEvent::Cleared),
            Step::Cost(link, cost) => self.tell(ends(link), LinkEvent::AddedCost(cost)),
            Step::Close(link, reopen) => {
                let (a, b) = ends(link);
                self.close(a, b);
                if reopen {
                    self.open(a, b);
                }
            }
            Step::Send(from, to, scheme) => self.call(from.into(), |router, now| {
                router.send(now, address(to), via(scheme), Cargo::Session, 0, b"cargo");
            }),
            Step::Trace(from, to, scheme) => {
                self.call(from.into(), |router, now| {
                    _ = router.trace(now, address(to), via(scheme))
                });
            }
            Step::Pin(from, to, relay) => self.call(from.into(), |router, now| {
                _ = router.pin_path(now, address(to), &[address(relay)]);
            }),
            Step::Resolve(from) => {
                self.call(from.into(), |router, now| _ = router.resolve(now, &name()))
            }
        }
    }

    /// Lets the routers act on what they were told, and reads all their state as `meshctl` would.
    pub fn finish(mut self) {
        self.run_for(AFTERMATH);
        for router in &self.routers {
            let _ = (router.ring(), router.routes(), router.tree());
            let _ = (router.hierarchy(), router.paths(), router.counters());
        }
    }

    /// Puts `new` in place of up to `len` bytes of the next frame.
    fn replace(&mut self, at: u8, len: usize, new: &[u8]) {
        if let Some(Frame { bytes, altered, .. }) = self.in_flight.front_mut() {
            let start = usize::from(at) % (bytes.len() + 1);
            bytes.splice(
                start..start.saturating_add(len).min(bytes.len()),
                new.iter().copied(),
            );
            *altered = true;
        }
    }

    fn open(&mut self, a: usize, b: usize) {
        for (node, peer) in [(a, b), (b, a)] {
            let up = LinkEvent::Up {
                peer: CONFIGS[peer].address,
                rtt: 2 * LATENCY,
                added_cost: 0,
                endpoint: Some(([127, 0, 0, 1], peer as u16).into()),
                healed: !LINKS.contains(&(a, b)) && !LINKS.contains(&(b, a)),
            };
            self.tell((node, peer), up);
        }
    }

    fn close(&mut self, a: usize, b: usize) {
        self.tell((a, b), LinkEvent::Down);
        self.tell((b, a), LinkEvent::Down);
        self.in_flight
            .retain(|frame| ![(a, b), (b, a)].contains(&(frame.from, frame.to)));
    }

    fn tell(&mut self, (node, peer): (usize, usize), event: LinkEvent) {
        self.call(node, |router, now| {
            router.handle_link(now, Port(peer as u16), event)
        });
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        for _ in 0..FLOOD {
            if self.next_due().is_none_or(|due| due > end) {
                return self.now = end;
            }
            self.advance();
        }
        panic!("the routers flood their links, or spin on a timer");
    }

    fn next_due(&self) -> Option<Time> {
        let timers = self.routers.iter().filter_map(Router::poll_timeout);
        timers
            .chain(self.in_flight.front().map(|frame| frame.due))
            .min()
    }

    /// Delivers the next frame, or fires the next timers if they come first.
    fn advance(&mut self) {
        self.now = self.now.max(self.next_due().unwrap_or_default());
        if let Some(frame) = self.in_flight.pop_front_if(|frame| frame.due <= self.now) {
            return self.deliver(frame);
        }
        for node in 0..NODES {
            if self.routers[node]
                .poll_timeout()
                .is_some_and(|due| due <= self.now)
            {
                self.call(node, Router::handle_timeout);
            }
        }
    }

    fn deliver(&mut self, frame: Frame) {
        let (port, bytes) = (Port(frame.from as u16), Bytes::from(frame.bytes));
        self.call(frame.to, |router, now| {
            let taken = router.handle_frame(now, port, frame.channel, bytes);
            assert!(
                frame.altered || taken.is_ok(),
                "a router's own frame was refused"
            );
        });
    }

    /// Calls a router as its driver would.
    fn call(&mut self, node: usize, call: impl FnOnce(&mut Router, Time)) {
        let from = node % NODES;
        call(&mut self.routers[from], self.now);
        self.drain(from);
    }

    /// Takes all that a router has put out. A healing dial gets through if it is for a node that exists.
    fn drain(&mut self, from: usize) {
        while let Some(transmit) = self.routers[from].poll_transmit() {
            self.in_flight.push_back(Frame {
                from,
                to: transmit.port.0.into(),
                channel: transmit.channel,
                bytes: transmit.bytes.into(),
                due: self.now + LATENCY,
                altered: false,
            });
        }
        while let Some(event) = self.routers[from].poll_event() {
            let Event::Dial { peer, .. } = event else {
                continue;
            };
            match (0..NODES).find(|&to| to != from && CONFIGS[to].address == peer) {
                Some(to) => {
                    self.close(from, to);
                    self.open(from, to);
                }
                None => self.call(from, |router, now| router.dial_failed(now, peer)),
            }
        }
    }
}

fn address(node: u8) -> Address {
    CONFIGS[usize::from(node) % NODES].address
}

/// A link's ends, in either order.
fn ends(link: u8) -> (usize, usize) {
    let (a, b) = LINKS[usize::from(link / 2) % LINKS.len()];
    if link.is_multiple_of(2) {
        (a, b)
    } else {
        (b, a)
    }
}

fn via(scheme: u8) -> Via {
    Via::from_repr(scheme % 4).unwrap_or_default()
}
