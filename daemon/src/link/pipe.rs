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
    // A run of ordinary losses can look like a black hole, and every full packet is split until the next search.
    mtu.black_hole_cooldown(Duration::from_secs(5));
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
