//! The ladder: a packet goes by its top rung, and steps down where that finds no way on. It never steps up.

use bytes::{Bytes, BytesMut};

use super::Router;
use super::notices::Notice;
use crate::counters::Dropped;
use crate::scheme::{Forward, Heading, Step};
use crate::wire::frame::{self, Family};
use crate::wire::packet::{Header, Kind, Packet, Rung, Section};
use crate::{Address, Cargo, Event, FrameError, MAX_PACKET, Port, Via};

/// How a packet came to be here.
#[derive(Clone, Copy)]
pub(super) enum Origin<'a> {
    /// It starts here.
    Own,
    /// In these bytes, on a link.
    Link(Port, &'a Bytes),
    /// Out of a tunnel.
    Detour,
}

impl Router {
    pub(super) fn handle_packet(&mut self, port: Port, bytes: &Bytes) -> Result<(), FrameError> {
        if bytes.len() > MAX_PACKET {
            return Err(FrameError::TooLarge);
        }
        self.route(Packet::decode(bytes)?, Origin::Link(port, bytes));
        Ok(())
    }

    /// Sends a control frame to a far node, by the ring.
    pub(super) fn post(&mut self, target: Address, frame: &[u8]) {
        self.send_by_ring(
            Header::new(Kind::Post, Via::Ring, self.node.me, target),
            frame,
        );
    }

    pub(super) fn send_by_ring(&mut self, header: Header, payload: &[u8]) {
        let packet = Packet {
            header,
            ladder: &[],
            payload,
        };
        self.route(packet, Origin::Own);
    }

    /// Sends what the name service has for the nodes nearest its keys.
    pub(super) fn send_names(&mut self) {
        while let Some((key, frame)) = self.names.poll_transmit() {
            let header = Header::new(Kind::Post, Via::Ring, self.node.me, key);
            self.send_by_ring(header.for_nearest(), &frame);
        }
    }

    pub(super) fn route(&mut self, mut packet: Packet<'_>, origin: Origin<'_>) {
        if packet.header.target == self.node.me {
            return self.deliver(packet, origin);
        }
        let Some(hops_left) = packet.header.hops_left.checked_sub(1) else {
            return self.node.out.tally.dropped(Dropped::HopLimit);
        };
        packet.header.hops_left = hops_left;
        let heading = Heading {
            target: packet.header.target,
            arrived: match origin {
                Origin::Link(port, _) => Some(port),
                Origin::Own | Origin::Detour => None,
            },
        };
        let mut body = std::mem::take(&mut self.section);
        let (step, rung, below) = self.descend(&packet, &heading, &mut body);
        let top = Section { rung, body: &body };
        match step {
            Step::Link(port) => self.transmit(port, &packet, top, below),
            Step::Detour(waypoint) => self.tunnel(waypoint, &packet, top, below),
            Step::Stuck if packet.header.is_for_nearest() => self.deliver(packet, origin),
            Step::Stuck | Step::Gone => {
                self.node.out.tally.dropped(Dropped::NoRoute);
                // A named scheme that is stuck has sent its own notice, and says nothing of the target.
                if step == Step::Gone || rung == Rung::Ring as u8 {
                    self.notify(&packet.header, Notice::Unreachable(heading.target));
                }
            }
        }
        self.section = body;
    }

    /// Finds the highest rung with a step. Leaves its section in `body`, and gives the sections below it.
    fn descend<'a>(
        &mut self,
        packet: &Packet<'a>,
        heading: &Heading,
        body: &mut Vec<u8>,
    ) -> (Step, u8, &'a [u8]) {
        let ring_is_floor = matches!(packet.header.via(), Via::Auto | Via::Ring);
        let mut ladder = packet.ladder;
        loop {
            let (top, below) =
                Section::split(ladder).unwrap_or((Section::new(Rung::Ring, &[]), &[]));
            body.clear();
            body.extend_from_slice(top.body);
            let step = self.next_hop(top.rung, heading, body);
            if step != Step::Stuck || top.rung == Rung::Ring as u8 {
                return (step, top.rung, below);
            }
            self.node.out.tally.stepped_down += 1;
            self.notify(&packet.header, Notice::Stale(heading.target, top.rung));
            if !ring_is_floor {
                return (step, top.rung, below);
            }
            ladder = below;
        }
    }

    fn next_hop(&mut self, rung: u8, heading: &Heading, section: &mut Vec<u8>) -> Step {
        let schemes = &mut self.schemes;
        let scheme: Option<&mut dyn Forward> = match Rung::from_repr(rung) {
            Some(Rung::Ring) => schemes.ring.as_deref_mut().map(|s| s as _),
            Some(Rung::Tree) => schemes.tree.as_deref_mut().map(|s| s as _),
            Some(Rung::Hierarchy) => schemes.hierarchy.as_deref_mut().map(|s| s as _),
            Some(Rung::Path) => schemes.paths.as_deref_mut().map(|s| s as _),
            None => None,
        };
        let cx = &mut self.node.context();
        match scheme.map_or(Step::Stuck, |s| s.next_hop(cx, heading, section)) {
            Step::Link(port) if cx.links.get(port).is_none() => Step::Stuck,
            Step::Detour(waypoint) if waypoint == cx.me => Step::Stuck,
            step => step,
        }
    }

    fn transmit(&mut self, port: Port, packet: &Packet<'_>, top: Section<'_>, below: &[u8]) {
        let header = &packet.header;
        self.node.out.tally.forwarded += u64::from(header.source != self.node.me);
        if header.kind() != Some(Kind::Survey) {
            return self
                .node
                .out
                .packet(port, header, top, below, packet.payload);
        }
        match self.sign_survey(packet.payload, top.rung) {
            Ok(payload) => self.node.out.packet(port, header, top, below, &payload),
            Err(error) => self.refused(error),
        }
    }

    /// Wraps the packet in one for `waypoint`, which goes by the ring and spends the same hop limit.
    fn tunnel(&mut self, waypoint: Address, packet: &Packet<'_>, top: Section<'_>, below: &[u8]) {
        let inner = &packet.header;
        let mut payload = BytesMut::new();
        inner.encode(top, below, packet.payload, &mut payload);
        let mut header = Header::new(Kind::Tunnel, Via::Ring, inner.source, waypoint);
        (header.hops_left, header.flow) = (inner.hops_left, inner.flow);
        self.send_by_ring(header, &payload);
    }

    fn deliver(&mut self, packet: Packet<'_>, origin: Origin<'_>) {
        let header = packet.header;
        let cargo = match header.kind() {
            Some(Kind::Session) => Cargo::Session,
            Some(Kind::Ip) => Cargo::Ip,
            Some(kind) => {
                let result = match kind {
                    Kind::Post => self.handle_post(header.source, packet.payload),
                    Kind::Tunnel => self.leave_tunnel(&packet),
                    _ => self.handle_survey(&header, packet.payload),
                };
                // The neighbour only passed this on, so its link is not to blame.
                return result.unwrap_or_else(|error| self.refused(error));
            }
            None => return self.node.out.tally.dropped(Dropped::UnknownKind),
        };
        let payload = match origin {
            Origin::Link(_, bytes) => bytes.slice_ref(packet.payload),
            Origin::Own | Origin::Detour => Bytes::copy_from_slice(packet.payload),
        };
        self.node.out.events.push_back(Event::Delivered {
            source: header.source,
            via: header.via(),
            cargo,
            payload,
        });
    }

    fn leave_tunnel(&mut self, outer: &Packet<'_>) -> Result<(), FrameError> {
        let mut inner = Packet::decode(outer.payload)?;
        if inner.header.kind() == Some(Kind::Tunnel) {
            return Err(FrameError::Malformed);
        }
        inner.header.hops_left = inner.header.hops_left.min(outer.header.hops_left);
        self.route(inner, Origin::Detour);
        Ok(())
    }

    fn handle_post(&mut self, source: Address, frame: &[u8]) -> Result<(), FrameError> {
        let (family, body) = frame::split(frame)?;
        let node = &mut self.node;
        match family {
            Some(Family::Tree) => node.dispatch(self.schemes.tree.as_mut(), body, |s, cx, m| {
                s.handle_post(cx, source, m);
            }),
            Some(Family::Names) => {
                let neighbours = self.schemes.ring.as_ref().and_then(|r| r.neighbours());
                node.dispatch(Some(&mut self.names), body, |s, cx, m| {
                    s.handle_post(cx, source, m, neighbours);
                })
            }
            Some(Family::Notice) => {
                if let Some(notice) = frame::decode(body)? {
                    self.handle_notice(notice);
                }
                Ok(())
            }
            _ => {
                node.out.tally.dropped(Dropped::UnknownKind);
                Ok(())
            }
        }
    }
}
