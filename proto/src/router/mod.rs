//! The router: it joins the schemes, and is the only part that knows them all.

mod flows;
mod forward;
pub(crate) mod notices;
mod snapshots;
pub(crate) mod survey;

use bytes::Bytes;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::flows::Flows;
pub use self::flows::Locator;
use self::notices::Notices;
use crate::counters::Dropped;
use crate::hierarchy::Hierarchy;
use crate::links::{self, Link, LinkChange, Links};
use crate::names::Names;
use crate::outbox::Outbox;
use crate::path::Paths;
use crate::ring::Ring;
use crate::scheme::{Context, Scheme, Wire};
use crate::time::earliest;
use crate::tree::Tree;
use crate::wire::frame::{self, Family};
use crate::wire::packet::{Header, Kind};
use crate::{
    Address, Cargo, Cell, Channel, Config, Event, FrameError, LinkEvent, MAX_FRAME, MAX_PAYLOAD,
    Name, PinError, Port, QueryId, Time, Transmit, Via,
};

/// One node's routing state. The crate's introduction says how to drive it.
pub struct Router {
    node: Node,
    schemes: Schemes,
    names: Names,
    flows: Flows,
    notices: Notices,
    /// Reused for the section being rewritten, and for the ladder of a packet that starts here.
    section: Vec<u8>,
    ladder: Vec<u8>,
}

/// What the schemes share.
struct Node {
    now: Time,
    me: Address,
    links: Links,
    rng: ChaCha8Rng,
    out: Outbox,
}

impl Node {
    fn context(&mut self) -> Context<'_> {
        Context {
            now: self.now,
            me: self.me,
            links: &self.links,
            rng: &mut self.rng,
            out: &mut self.out,
        }
    }

    /// Hands the message in `body` to `scheme`, if that is running and this version knows the message.
    fn dispatch<S, M: Wire>(
        &mut self,
        scheme: Option<S>,
        body: &[u8],
        handle: impl FnOnce(S, &mut Context<'_>, M),
    ) -> Result<(), FrameError> {
        let Some(scheme) = scheme else { return Ok(()) };
        match frame::decode(body)? {
            Some(message) => handle(scheme, &mut self.context(), message),
            None => self.out.tally.dropped(Dropped::UnknownKind),
        }
        Ok(())
    }
}

/// A scheme that is off takes no memory.
struct Schemes {
    ring: Option<Box<Ring>>,
    tree: Option<Box<Tree>>,
    hierarchy: Option<Box<Hierarchy>>,
    paths: Option<Box<Paths>>,
}

impl Schemes {
    fn all(&self) -> [Option<&dyn Scheme>; 4] {
        [
            self.ring.as_deref().map(|s| s as _),
            self.tree.as_deref().map(|s| s as _),
            self.hierarchy.as_deref().map(|s| s as _),
            self.paths.as_deref().map(|s| s as _),
        ]
    }

    fn each(&mut self, visit: impl FnMut(&mut dyn Scheme)) {
        let all: [Option<&mut dyn Scheme>; 4] = [
            self.ring.as_deref_mut().map(|s| s as _),
            self.tree.as_deref_mut().map(|s| s as _),
            self.hierarchy.as_deref_mut().map(|s| s as _),
            self.paths.as_deref_mut().map(|s| s as _),
        ];
        all.into_iter().flatten().for_each(visit);
    }
}

impl Router {
    /// A router with no links.
    pub fn new(config: Config, now: Time) -> Self {
        let mut node = Node {
            now,
            me: config.address,
            links: Links::new(config.last_resort),
            rng: ChaCha8Rng::from_seed(config.seed),
            out: Outbox::default(),
        };
        let cx = &mut node.context();
        let schemes = Schemes {
            ring: config.ring.then(|| Box::new(Ring::new(cx))),
            tree: config.tree.map(|c| Box::new(Tree::new(cx, c))),
            hierarchy: config.hierarchy.map(|c| Box::new(Hierarchy::new(cx, c))),
            paths: config.paths.then(|| Box::new(Paths::new(config.cell))),
        };
        Self {
            node,
            schemes,
            names: Names::new(config.name, now),
            flows: Flows::default(),
            notices: Notices::default(),
            section: Vec::new(),
            ladder: Vec::new(),
        }
    }

    /// Runs one input, then sends what the schemes posted during it.
    fn input<T>(&mut self, now: Time, handle: impl FnOnce(&mut Self) -> T) -> T {
        self.node.now = self.node.now.max(now);
        let result = handle(self);
        while let Some((target, frame)) = self.node.out.posts.pop_front() {
            self.post(target, &frame);
        }
        result
    }

    /// Takes news of a link.
    pub fn handle_link(&mut self, now: Time, port: Port, event: LinkEvent) {
        if let LinkEvent::Up { peer, .. } = event {
            for old in self.node.links.port_of(peer).into_iter().chain([port]) {
                self.handle_link(now, old, LinkEvent::Down);
            }
            if peer == self.node.me {
                return;
            }
        }
        self.input(now, |router| {
            let change = router.node.links.apply(port, event);
            router.link_changed(change);
            router.propose_cost(port);
        });
    }

    fn propose_cost(&mut self, port: Port) {
        if let Some(cost) = self.node.links.propose(port) {
            self.node.out.control(port, &links::Message::Cost(cost));
            let change = self.node.links.agree(port, None);
            self.link_changed(change);
        }
    }

    fn link_changed(&mut self, change: Option<(LinkChange, Link)>) {
        if let Some((change, link)) = change {
            let cx = &mut self.node.context();
            self.schemes.each(|s| s.handle_link(cx, change, &link));
        }
    }

    /// Takes one whole frame from a link.
    ///
    /// An error is already counted. After one on the control channel the two ends may disagree, so the driver
    /// closes the link.
    pub fn handle_frame(
        &mut self,
        now: Time,
        port: Port,
        channel: Channel,
        bytes: Bytes,
    ) -> Result<(), FrameError> {
        self.input(now, |router| match channel {
            Channel::Control => router.handle_control(port, &bytes),
            Channel::Data => router.handle_packet(port, &bytes),
        })
        .inspect_err(|&error| self.refused(error))
    }

    fn refused(&mut self, error: FrameError) {
        self.node.out.tally.dropped(match error {
            FrameError::Malformed => Dropped::Malformed,
            FrameError::TooLarge => Dropped::TooLarge,
        });
    }

    fn handle_control(&mut self, port: Port, frame: &[u8]) -> Result<(), FrameError> {
        if frame.len() > MAX_FRAME {
            return Err(FrameError::TooLarge);
        }
        let (family, body) = frame::split(frame)?;
        let (node, schemes) = (&mut self.node, &mut self.schemes);
        match family {
            Some(Family::Link) => {
                if let Some(links::Message::Cost(cost)) = frame::decode(body)? {
                    let change = node.links.agree(port, Some(cost));
                    self.link_changed(change);
                }
                Ok(())
            }
            _ if node.links.get(port).is_none() => Ok(()),
            Some(Family::Ring) => node.dispatch(schemes.ring.as_mut(), body, |s, cx, m| {
                s.handle_message(cx, port, m);
            }),
            Some(Family::Tree) => node.dispatch(schemes.tree.as_mut(), body, |s, cx, m| {
                s.handle_message(cx, port, m);
            }),
            Some(Family::Hierarchy) => {
                node.dispatch(schemes.hierarchy.as_mut(), body, |s, cx, m| {
                    s.handle_message(cx, port, m);
                })
            }
            Some(Family::Path) => node.dispatch(schemes.paths.as_mut(), body, |s, cx, m| {
                s.handle_message(cx, port, m);
            }),
            Some(Family::Names | Family::Notice) | None => {
                node.out.tally.dropped(Dropped::UnknownKind);
                Ok(())
            }
        }
    }

    /// Does whatever has come due.
    pub fn handle_timeout(&mut self, now: Time) {
        self.input(now, |router| {
            let cx = &mut router.node.context();
            router.schemes.each(|scheme| scheme.handle_timeout(cx));
            router.flows.handle_timeout(cx.now);
            let neighbours = router.schemes.ring.as_ref().and_then(|r| r.neighbours());
            router.names.handle_timeout(cx, neighbours);
            router.send_names();
        });
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        let schemes = self.schemes.all().map(|scheme| scheme?.poll_timeout());
        let (flows, names) = (self.flows.poll_timeout(), self.names.poll_timeout());
        earliest([earliest(schemes), flows, names])
    }

    /// The next frame to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.node.out.transmits.pop_front()
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.node.out.events.pop_front()
    }

    /// Sends a packet, with no promise of delivery. `flow` tells apart the flows between two nodes in queues.
    pub fn send(
        &mut self,
        now: Time,
        target: Address,
        via: Via,
        cargo: Cargo,
        flow: u8,
        payload: &[u8],
    ) {
        if payload.len() > MAX_PAYLOAD {
            return self.node.out.tally.dropped(Dropped::TooLarge);
        }
        let kind = match cargo {
            Cargo::Session => Kind::Session,
            Cargo::Ip => Kind::Ip,
        };
        let mut header = Header::new(kind, via, self.node.me, target);
        header.flow = flow;
        self.input(now, |router| router.send_on_flow(header, payload));
    }

    /// Asks which nodes a packet to `target` crosses. [`Event::Traced`] answers, unless a packet is lost.
    pub fn trace(&mut self, now: Time, target: Address, via: Via) -> QueryId {
        self.input(now, |router| router.start_trace(target, via))
    }

    /// Asks who claims a name. [`Event::Resolved`] answers, unless a packet is lost.
    pub fn resolve(&mut self, now: Time, name: &Name) -> QueryId {
        self.input(now, |router| {
            let query = router.names.resolve(&mut router.node.context(), name);
            router.send_names();
            query
        })
    }

    /// Starts the flow to `target` on the given relays, and lets only tightening change its path.
    ///
    /// The path shows in [`Self::paths`] once it has answered. If it does not, [`Event::Warning`] says where it ended.
    pub fn pin_path(
        &mut self,
        now: Time,
        target: Address,
        relays: &[Address],
    ) -> Result<(), PinError> {
        self.input(now, |router| {
            let paths = router.schemes.paths.as_mut().ok_or(PinError::Off)?;
            paths.pin(&mut router.node.context(), target, relays)
        })
    }

    /// Moves the node to another cell of the virtual grid, or out of it.
    pub fn set_cell(&mut self, now: Time, cell: Option<Cell>) {
        self.input(now, |router| {
            if let Some(paths) = &mut router.schemes.paths {
                paths.set_cell(&mut router.node.context(), cell);
            }
        });
    }

    /// Changes [`Config::last_resort`].
    pub fn set_last_resort(&mut self, now: Time, last_resort: bool) {
        self.input(now, |router| {
            router.node.links.last_resort = last_resort;
            for port in router.node.links.ports() {
                router.propose_cost(port);
            }
        });
    }

    /// Answers an [`Event::Dial`] that gave no link.
    pub fn dial_failed(&mut self, now: Time, peer: Address) {
        self.input(now, |router| {
            if let Some(tree) = &mut router.schemes.tree {
                tree.dial_failed(&mut router.node.context(), peer);
            }
        });
    }
}
