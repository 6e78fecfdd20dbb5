//! Frames and events that wait for the driver.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use crate::counters::{Dropped, Tally};
use crate::scheme::Wire;
use crate::wire::packet::{Header, Section};
use crate::wire::{MAX_FRAME, MAX_PACKET, frame};
use crate::{Address, Channel, Event, Port, Transmit};

/// Packets this large are cut from a shared block, so that a busy relay does not allocate for each.
/// Smaller ones are not, so that an idle node holds no block.
const BULK_PACKET: usize = 512;
const BLOCK: usize = 64 * 1024;

#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) transmits: VecDeque<Transmit>,
    pub(crate) events: VecDeque<Event>,
    /// Frames that a scheme wants routed to a far node. The router sends them before it returns.
    pub(crate) posts: VecDeque<(Address, Vec<u8>)>,
    pub(crate) tally: Tally,
    block: BytesMut,
    /// Control frames are written here first, so that each takes one allocation, of just its size.
    scratch: Vec<u8>,
}

impl Outbox {
    pub(crate) fn control(&mut self, port: Port, message: &impl Wire) {
        let frame = frame::encode_into(message, std::mem::take(&mut self.scratch));
        if frame.len() > MAX_FRAME {
            return self.tally.dropped(Dropped::TooLarge);
        }
        self.transmits.push_back(Transmit {
            port,
            channel: Channel::Control,
            urgent: true,
            flow: 0,
            bytes: Bytes::copy_from_slice(&frame),
        });
        self.scratch = frame;
    }

    pub(crate) fn packet(
        &mut self,
        port: Port,
        header: &Header,
        top: Section<'_>,
        below: &[u8],
        payload: &[u8],
    ) {
        let len = Header::LEN + top.encoded_len() + below.len() + payload.len();
        if len > MAX_PACKET {
            return self.tally.dropped(Dropped::TooLarge);
        }
        if self.block.capacity() < len && !self.block.try_reclaim(len) {
            self.block = BytesMut::with_capacity(if len < BULK_PACKET { len } else { BLOCK });
        }
        header.encode(top, below, payload, &mut self.block);
        self.transmits.push_back(Transmit {
            port,
            channel: Channel::Data,
            urgent: header.is_urgent(),
            flow: header.flow_hash(),
            bytes: self.block.split().freeze(),
        });
    }
}
