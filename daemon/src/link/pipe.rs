//! One QUIC connection as a carrier of control frames and packets. It knows nothing of who may link.
//!
//! Packets wait in the fair queue. QUIC's own queue is first come, first served and goes ahead of its streams,
//! so it is given only what it is about to send, and nothing while a control frame waits.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use nix::errno::Errno;
use quinn_proto::{
    Connection, Dir, MtuDiscoveryConfig, ReadError, Side, StreamId, TransportConfig, VarInt,
};

use super::congestion;
use super::fault::Reason;
use super::fragment::{Joiner, Splitter};
use super::liveness::Liveness;
use super::queue::Queue;
use super::socket::{self, MAX_MESSAGE, Socket};
use super::wire::{Frame, Malformed};
use crate::node::tally::{Dropped, Tally};

/// Under the 30 s after which many NATs forget a UDP flow.
const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// Control bytes in flight: from a stranger, and on a link.
const STRANGER_WINDOW: u32 = 16 << 10;
const WINDOW: u32 = 1 << 20;
/// Control bytes that wait for a slow peer: hundreds of the largest frames.
const MAX_BACKLOG: usize = 16 << 20;
/// QUIC's queues need room for one batch, and the fragments of one packet more.
const DATAGRAM_BUFFER: usize = 4 * MAX_MESSAGE;

pub(super) fn transport(side: Side) -> Arc<TransportConfig> {
    let mut mtu = MtuDiscoveryConfig::default();
    // Random loss often looks like a black hole, and full packets are split until the next search ends.
    mtu.black_hole_cooldown(Duration::ZERO);
    // The dialler's keep-alive comes first, and makes the other needless.
    let keep_alive = KEEP_ALIVE + Duration::from_secs(if side.is_client() { 0 } else { 2 });
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(VarInt::from_u32(0))
        .max_concurrent_uni_streams(VarInt::from_u32(1))
        .receive_window(STRANGER_WINDOW.into())
        .stream_receive_window(WINDOW.into())
        .send_window(WINDOW.into())
        .max_idle_timeout(None)
        .keep_alive_interval(Some(keep_alive))
        // Nodes often start together, and a first packet that came too early is then repeated within 100 ms.
        .initial_rtt(Duration::from_millis(30))
        .mtu_discovery_config(Some(mtu))
        .datagram_receive_buffer_size(Some(DATAGRAM_BUFFER))
        .datagram_send_buffer_size(DATAGRAM_BUFFER)
        .congestion_controller_factory(congestion::factory());
    Arc::new(config)
}

pub(super) struct Pipe {
    pub(super) quic: Connection,
    pub(super) liveness: Liveness,
    /// Each end sends its control frames on the one stream that it opens.
    sending: Option<StreamId>,
    receiving: Option<StreamId>,
    unsent: BytesMut,
    unread: BytesMut,
    /// No more than the control bytes that QUIC has taken and not yet sent.
    control_waiting: usize,
    queue: Queue,
    splitter: Splitter,
    joiner: Joiner,
    /// Probes to send, each in a packet of its own.
    probes: u8,
}

impl Pipe {
    pub(super) fn new(quic: Connection) -> Self {
        Self {
            quic,
            liveness: Liveness::default(),
            sending: None,
            receiving: None,
            unsent: BytesMut::new(),
            unread: BytesMut::new(),
            control_waiting: 0,
            queue: Queue::default(),
            splitter: Splitter::default(),
            joiner: Joiner::default(),
            probes: 0,
        }
    }

    /// Lets the peer send as much as a member may.
    pub(super) fn trust(&mut self) {
        self.quic.set_receive_window(WINDOW.into());
    }

    /// Asks for an acknowledgement. It takes two packets to draw one at once.
    pub(super) fn probe(&mut self, now: Instant) {
        self.probes = 2;
        self.liveness.expect_answer(now, self.quic.rtt());
    }

    pub(super) fn close(&mut self, now: Instant, reason: Reason) {
        self.quic.close(now, reason.code(), Bytes::new());
        (self.queue, self.unsent) = Default::default();
    }

    pub(super) fn send_frame(&mut self, frame: &Frame) {
        frame.encode(&mut self.unsent);
    }

    pub(super) fn is_backlogged(&self) -> bool {
        self.unsent.len() > MAX_BACKLOG
    }

    pub(super) fn send_packet(
        &mut self,
        now: Instant,
        flow: Option<u32>,
        packet: Bytes,
        tally: &mut Tally,
    ) {
        self.queue.push(now, flow, packet, tally);
    }

    pub(super) fn has_packets(&self) -> bool {
        !self.queue.is_empty()
    }

    pub(super) fn next_frame(&mut self) -> Result<Option<Frame>, Malformed> {
        self.receiving = self
            .receiving
            .or_else(|| self.quic.streams().accept(Dir::Uni));
        let Some(id) = self.receiving else {
            return Ok(None);
        };
        loop {
            if let Some(frame) = Frame::decode(&mut self.unread)? {
                return Ok(Some(frame));
            }
            let mut stream = self.quic.recv_stream(id);
            match stream.read(true).map_err(|_| Malformed)?.next(usize::MAX) {
                Ok(Some(chunk)) => self.unread.extend_from_slice(&chunk.bytes),
                Err(ReadError::Blocked) => return Ok(None),
                Ok(None) | Err(ReadError::Reset(_)) => return Err(Malformed),
            }
        }
    }

    pub(super) fn next_packet(&mut self, tally: &mut Tally) -> Option<Bytes> {
        loop {
            match self.joiner.join(self.quic.datagrams().recv()?) {
                Ok(Some(packet)) => return Some(packet),
                Ok(None) => {}
                Err(why) => tally.dropped(why),
            }
        }
    }

    /// Sends all that the congestion window allows.
    pub(super) fn flush(
        &mut self,
        now: Instant,
        socket: &mut Socket,
        buffer: &mut Vec<u8>,
        tally: &mut Tally,
    ) {
        self.write_control();
        loop {
            if self.probes > 0 {
                self.probes -= 1;
                self.quic.ping();
            }
            if self.control_waiting == 0 {
                self.write_packets(now, tally);
            }
            let before = self.packet_bytes();
            buffer.clear();
            let Some(transmit) = self.quic.poll_transmit(now, socket.max_segments, buffer) else {
                break;
            };
            let packets = before.saturating_sub(self.packet_bytes());
            let rest = transmit.size.saturating_sub(packets);
            self.control_waiting = self.control_waiting.saturating_sub(rest);
            let size = transmit.segment_size.unwrap_or(transmit.size);
            if let Err(error) = socket.send(&transmit, buffer, tally)
                && socket::is(&error, Errno::EMSGSIZE)
                && size <= self.quic.current_mtu().into()
            {
                // The interface's MTU was lowered, which QUIC would take many lost packets to find.
                self.quic.path_changed(now);
            }
        }
        let sent = self.quic.stats().frame_tx;
        self.liveness.sent(
            now,
            sent.datagram + sent.stream + sent.ping,
            self.quic.rtt(),
        );
    }

    /// What QUIC's own queue holds, with its overhead for each datagram.
    fn packet_bytes(&mut self) -> usize {
        DATAGRAM_BUFFER - self.quic.datagrams().send_buffer_space()
    }

    fn write_control(&mut self) {
        if self.unsent.is_empty() || self.quic.is_closed() {
            return;
        }
        self.sending = self.sending.or_else(|| self.quic.streams().open(Dir::Uni));
        if let Some(id) = self.sending
            && let Ok(written) = self.quic.send_stream(id).write(&self.unsent)
        {
            self.unsent.advance(written);
            self.control_waiting += written;
        }
        if self.unsent.is_empty() {
            self.unsent = BytesMut::new();
        }
    }

    fn write_packets(&mut self, now: Instant, tally: &mut Tally) {
        if self.queue.is_empty() {
            return;
        }
        let batch = MAX_MESSAGE.min(self.quic.congestion_state().window() as usize / 2);
        let limit = self.quic.datagrams().max_size().unwrap_or(0);
        while self.packet_bytes() < batch
            && let Some(packet) = self.queue.pop(now, tally)
        {
            let mut refused = false;
            let send = |datagram| refused |= self.quic.datagrams().send(datagram, false).is_err();
            if self.splitter.split(packet, limit, send).is_err() || refused {
                tally.dropped(Dropped::Fragment);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use quinn_proto::{DatagramEvent, Endpoint};
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::identity::{Identity, SERVER_NAME};
    use crate::link::wire::ALPN;

    const ANYWHERE: SocketAddr =
        SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);

    /// One end of a connection in virtual time.
    struct End {
        endpoint: Endpoint,
        quic: Option<Connection>,
    }

    impl End {
        fn new(identity: &Identity) -> Self {
            let mut server = identity.server_config(ALPN);
            server.transport_config(transport(Side::Server));
            let config = Arc::new(identity.endpoint_config(ALPN));
            Self {
                endpoint: Endpoint::new(config, Some(Arc::new(server)), true, None),
                quic: None,
            }
        }

        fn send_to(&mut self, other: &mut Self, now: Instant, mut lost: impl FnMut() -> bool) {
            let (quic, mut buffer) = (self.quic.as_mut().unwrap(), Vec::new());
            quic.handle_timeout(now);
            while quic.poll_transmit(now, 1, &mut buffer).is_some() {
                if !lost() {
                    other.receive(now, &buffer);
                }
                buffer.clear();
            }
        }

        fn receive(&mut self, now: Instant, packet: &[u8]) {
            let response = &mut Vec::new();
            match self
                .endpoint
                .handle(now, ANYWHERE, None, None, packet.into(), response)
            {
                Some(DatagramEvent::ConnectionEvent(_, event)) => {
                    self.quic.as_mut().unwrap().handle_event(event)
                }
                Some(DatagramEvent::NewConnection(incoming)) => {
                    self.quic = Some(
                        self.endpoint
                            .accept(incoming, now, response, None)
                            .unwrap()
                            .1,
                    );
                }
                _ => {}
            }
        }
    }

    #[test]
    fn random_loss_seldom_makes_a_link_split_full_packets() {
        const FULL: usize = 1_390;
        let (identity, mut now) = (Identity::from_seed(&[1; 32]).unwrap(), Instant::now());
        let (mut sender, mut receiver) = (End::new(&identity), End::new(&identity));
        let mut config = identity.client_config(ALPN, None);
        config.transport_config(transport(Side::Client));
        sender.quic = Some(
            sender
                .endpoint
                .connect(now, config, ANYWHERE, SERVER_NAME)
                .unwrap()
                .1,
        );
        let (mut rng, mut narrow) = (StdRng::seed_from_u64(1), 0);
        for round in 0..2_000 {
            let loaded = round >= 200;
            let mut datagrams = sender.quic.as_mut().unwrap().datagrams();
            let limit = datagrams.max_size().unwrap_or(0);
            narrow += usize::from(loaded && limit < FULL);
            for _ in 0..if loaded { 100 } else { 0 } {
                // Now and then a packet is a little larger, as when it carries an acknowledgement too.
                let size = FULL + if rng.random_bool(0.01) { 12 } else { 0 };
                datagrams
                    .send(vec![0; size.min(limit)].into(), true)
                    .unwrap();
            }
            sender.send_to(&mut receiver, now, || loaded && rng.random_bool(0.01));
            now += Duration::from_millis(1);
            receiver.send_to(&mut sender, now, || false);
        }
        let path = sender.quic.unwrap().stats().path;
        assert!(
            path.lost_packets > 1_000 && narrow < 360,
            "{narrow} rounds, {path:?}"
        );
    }
}
