//! Moves packets between the sockets and the connections, and runs the connections' timers.

use std::time::{Duration, Instant};

use bytes::BytesMut;
use mesh_proto::{Channel, LinkEvent, Port, Transmit};
use quinn_proto::{ConnectionHandle, DatagramEvent, EcnCodepoint, Event, Incoming};
use quinn_udp::RecvMeta;

use super::congestion;
use super::fault::{Fault, Reason};
use super::liveness::Verdict;
use super::peer_spec::check_ip;
use super::socket::{BATCH, MAX_MESSAGE};
use super::table::{Connection, Links, Phase, Report};
use super::wire::Frame;
use crate::node::tally::Happened;

/// Accepted connections that are not yet links: in all, and from one IP address.
const MAX_HANDSHAKES: usize = 512;
const MAX_HANDSHAKES_PER_IP: usize = 128;
/// Past this many, a dialler must first show that it receives at its address, which takes no state here.
const UNVALIDATED_HANDSHAKES: usize = 32;
/// Packets read from a socket before any is passed on or acknowledged, give or take a batch.
const TURN_PACKETS: usize = 64;
/// Long enough for five tries of the first packet.
const ANSWER_TIME: Duration = Duration::from_secs(3);
const GREETING_TIME: Duration = Duration::from_secs(10);

impl Connection {
    /// When to give up on its becoming a link, and why.
    fn gives_up(&self) -> Option<(Instant, Fault)> {
        match self.phase {
            Phase::Up(..) | Phase::Closed => None,
            _ if self.entry.is_some() && self.pipe.quic.stats().udp_rx.datagrams == 0 => {
                Some((self.born + ANSWER_TIME, Fault::NoAnswer))
            }
            _ => Some((self.born + GREETING_TIME, Fault::Stalled)),
        }
    }

    fn next_deadline(&mut self) -> Option<Instant> {
        let own = match self.phase {
            Phase::Up(..) => [self.pipe.liveness.deadline(), self.round_trip.deadline()],
            _ => [self.gives_up().map(|(at, _)| at), None],
        };
        own.into_iter()
            .chain([self.pipe.quic.poll_timeout()])
            .flatten()
            .min()
    }
}

impl Links {
    /// Reads a turn's worth from each socket.
    pub(crate) fn receive(&mut self) {
        let mut incoming = std::mem::take(&mut self.incoming);
        let mut metas = [RecvMeta::default(); BATCH];
        for socket in 0..self.sockets.0.len() {
            let mut packets = 0;
            while packets < TURN_PACKETS {
                let count = self.sockets.0[socket].receive(&mut incoming, &mut metas);
                if count == 0 {
                    break;
                }
                let total = metas[..count].iter().map(|meta| meta.len).sum();
                self.tally.received_bytes += total as u64;
                if !self.block.try_reclaim(total) {
                    self.block = BytesMut::with_capacity(total);
                }
                for (meta, message) in metas[..count].iter().zip(incoming.chunks(MAX_MESSAGE)) {
                    packets += meta.len.div_ceil(meta.stride.max(1)).max(1);
                    self.block.extend_from_slice(&message[..meta.len]);
                    self.handle_message(socket, meta);
                }
            }
        }
        self.incoming = incoming;
    }

    /// Takes the run of packets in the block. A connection is served once for all its packets in the run.
    fn handle_message(&mut self, socket: usize, meta: &RecvMeta) {
        let ecn = meta.ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8));
        let mut unserved = None;
        while !self.block.is_empty() {
            let packet = self.block.split_to(meta.stride.clamp(1, self.block.len()));
            self.outgoing.clear();
            match self.endpoint.handle(
                self.now,
                meta.addr,
                meta.dst_ip,
                ecn,
                packet,
                &mut self.outgoing,
            ) {
                Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                    self.connections[handle].pipe.quic.handle_event(event);
                    if let Some(other) = unserved.replace(handle).filter(|&other| other != handle) {
                        self.serve(other);
                    }
                }
                Some(DatagramEvent::NewConnection(incoming)) => self.accept(socket, incoming),
                Some(DatagramEvent::Response(response)) => self.respond(socket, Some(response)),
                None => {}
            }
        }
        if let Some(handle) = unserved {
            self.serve(handle);
        }
    }

    fn respond(&mut self, socket: usize, response: Option<quinn_proto::Transmit>) {
        if let Some(response) = response {
            // A failure is counted, and the peer will try again.
            let _ = self.sockets.0[socket].send(&response, &self.outgoing, &mut self.tally);
        }
    }

    fn accept(&mut self, socket: usize, incoming: Incoming) {
        let remote = incoming.remote_address();
        if !self.sockets.0[socket].listens || check_ip(remote.ip()).is_err() {
            return self.endpoint.ignore(incoming);
        }
        let (mut all, mut same_ip) = (0, 0);
        for (_, other) in self.connections.iter() {
            if other.entry.is_none() && !matches!(other.phase, Phase::Up(..)) {
                all += 1;
                same_ip += usize::from(other.pipe.quic.remote_address().ip() == remote.ip());
            }
        }
        let response = if all >= MAX_HANDSHAKES || same_ip >= MAX_HANDSHAKES_PER_IP {
            self.tally.happened(Happened::HandshakeLimit);
            Some(self.endpoint.refuse(incoming, &mut self.outgoing))
        } else if all >= UNVALIDATED_HANDSHAKES && !incoming.remote_address_validated() {
            let retry = self.endpoint.retry(incoming, &mut self.outgoing);
            retry
                .map_err(|error| self.endpoint.ignore(error.into_incoming()))
                .ok()
        } else {
            match self
                .endpoint
                .accept(incoming, self.now, &mut self.outgoing, None)
            {
                Ok(accepted) => return self.insert(accepted, socket, None),
                Err(error) => {
                    self.note_refusal(None, remote, error.cause.into());
                    error.response
                }
            }
        };
        self.respond(socket, response);
    }

    /// Acts on whatever the connection's last packets or timers brought.
    pub(super) fn serve(&mut self, handle: ConnectionHandle) {
        while let Some(event) = self.touch(handle).pipe.quic.poll() {
            if let Event::ConnectionLost { reason } = event {
                self.end(handle, reason.into());
            }
        }
        if let Err(reason) = self.read_frames(handle) {
            self.end(handle, Fault::Ours(reason));
        }
        let Connection {
            pipe,
            phase,
            round_trip,
            ..
        } = &mut self.connections[handle];
        let was_suspect = pipe.liveness.is_suspect();
        let answered = pipe.liveness.heard(congestion::packets_acked(&pipe.quic));
        let Phase::Up(member, port) = phase else {
            while pipe.quic.datagrams().recv().is_some() {}
            return;
        };
        if answered && was_suspect {
            self.reports
                .push_back(Report::Link(*port, LinkEvent::Cleared));
        }
        if let Some(rtt) = round_trip.update(self.now, pipe.quic.min_rtt(), pipe.quic.rtt()) {
            self.reports
                .push_back(Report::Link(*port, LinkEvent::Rtt(rtt)));
        }
        while let Some(packet) = pipe.next_packet(&mut self.tally) {
            self.reports
                .push_back(Report::Frame(*port, Channel::Data, packet));
        }
        if answered && !self.contesting.is_empty() {
            let incumbent = *member;
            self.uphold(&incumbent);
        }
    }

    /// Queues a frame of the router's. One for a link that has gone is dropped, as the router will soon learn.
    pub(crate) fn send(&mut self, transmit: Transmit) {
        let Some(handle) = self.at_port(transmit.port) else {
            return;
        };
        self.touch(handle);
        let pipe = &mut self.connections[handle].pipe;
        match transmit.channel {
            Channel::Control if pipe.is_backlogged() => {
                self.end(handle, Fault::Ours(Reason::Backlog))
            }
            Channel::Control => pipe.send_frame(&Frame::Routing(transmit.bytes)),
            Channel::Data => {
                let flow = (!transmit.urgent).then_some(transmit.flow);
                pipe.send_packet(self.now, flow, transmit.bytes, &mut self.tally);
            }
        }
    }

    /// Closes a link on which the router could not read a control frame.
    pub(crate) fn reject(&mut self, port: Port) {
        if let Some(handle) = self.at_port(port) {
            self.end(handle, Fault::Ours(Reason::Malformed));
        }
    }

    /// Sends what every connection has to send.
    pub(crate) fn flush(&mut self) {
        let mut handles = std::mem::take(&mut self.to_flush);
        // A relay passes a packet on before it acknowledges it.
        handles.sort_by_key(|&handle| !self.connections[handle].pipe.has_packets());
        for handle in handles.drain(..) {
            let connection = &mut self.connections[handle];
            let quic = &mut connection.pipe.quic;
            while let Some(event) = quic.poll_endpoint_events() {
                if let Some(answer) = self.endpoint.handle_event(handle, event) {
                    quic.handle_event(answer);
                }
            }
            if quic.is_drained() {
                self.connections.remove(handle);
                continue;
            }
            let socket = &mut self.sockets.0[connection.socket];
            connection
                .pipe
                .flush(self.now, socket, &mut self.outgoing, &mut self.tally);
            connection.needs_flush = false;
            connection.deadline = connection.next_deadline();
            self.deadline = self.deadline.into_iter().chain(connection.deadline).min();
        }
        self.to_flush = handles;
    }

    /// Does whatever has come due.
    pub(crate) fn handle_timeout(&mut self) {
        let now = self.now;
        self.dial_due();
        if self.deadline.is_none_or(|deadline| now < deadline) {
            return;
        }
        for handle in self
            .connections
            .matching(|c| c.deadline.is_some_and(|at| at <= now))
        {
            let connection = self.touch(handle);
            connection.deadline = None;
            connection.pipe.quic.handle_timeout(now);
            if let Some((_, fault)) = connection.gives_up().filter(|&(at, _)| at <= now) {
                self.end(handle, fault);
            }
            self.check_liveness(handle);
            self.serve(handle);
        }
        self.deadline = self
            .connections
            .iter()
            .filter_map(|(_, c)| c.deadline)
            .min();
    }

    fn check_liveness(&mut self, handle: ConnectionHandle) {
        let Connection {
            pipe,
            phase,
            round_trip,
            ..
        } = &mut self.connections[handle];
        let Phase::Up(member, port) = *phase else {
            return;
        };
        let verdict = pipe.liveness.handle_timeout(self.now);
        if round_trip.wants_sample(self.now) || verdict.is_some() {
            pipe.probe(self.now);
        }
        match verdict {
            Some(Verdict::Suspect) => {
                tracing::debug!("link to {} is suspect", member.address);
                self.tally.happened(Happened::Suspect);
                self.reports
                    .push_back(Report::Link(port, LinkEvent::Suspect));
                self.reopen_contest(member.address);
            }
            Some(Verdict::Dead) => self.end(handle, Fault::Ours(Reason::Silent)),
            Some(Verdict::Probe) | None => {}
        }
    }

    /// Tries every link and every waiting dial now, since this host's addresses have changed.
    pub(crate) fn addresses_changed(&mut self) {
        let now = self.now;
        for handle in self
            .connections
            .matching(|c| matches!(c.phase, Phase::Up(..)))
        {
            self.touch(handle).pipe.probe(now);
        }
        self.roster.hurry(now);
    }

    /// Tells every neighbour that this node is stopping.
    pub(crate) fn say_goodbye(&mut self) {
        let now = self.now;
        for handle in self.connections.matching(|_| true) {
            self.touch(handle).pipe.close(now, Reason::Stopping);
        }
        self.flush();
    }
}
