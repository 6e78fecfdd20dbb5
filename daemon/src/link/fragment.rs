//! Splits a packet that does not fit a link's datagram, and joins it again.
//!
//! A packet that fits is the whole datagram. A fragment starts with a byte that no whole packet does.

use std::collections::VecDeque;

use bytes::{BufMut, Bytes, BytesMut};
use mesh_proto::MAX_PACKET;

use crate::node::tally::Dropped;

const MARK: u8 = 0xff;
/// The mark, a 32-bit packet number, the fragment's index and the count of fragments.
const HEADER: usize = 7;
/// Twice what the largest packet needs in the smallest datagrams that QUIC allows.
const MAX_FRAGMENTS: usize = 64;
/// A packet's fragments are sent together, so only reordering leaves more than one unfinished.
const MAX_UNFINISHED: usize = 8;

#[derive(Default)]
pub(super) struct Splitter {
    number: u32,
}

impl Splitter {
    /// Gives `send` the datagrams for `packet`, none longer than `limit`.
    pub(super) fn split(
        &mut self,
        packet: Bytes,
        limit: usize,
        mut send: impl FnMut(Bytes),
    ) -> Result<(), Dropped> {
        if packet.len() <= limit && packet.first() != Some(&MARK) {
            send(packet);
            return Ok(());
        }
        let count = packet.len().div_ceil(limit.saturating_sub(HEADER).max(1));
        if count > MAX_FRAGMENTS {
            return Err(Dropped::Fragment);
        }
        self.number = self.number.wrapping_add(1);
        let mut block = BytesMut::with_capacity(packet.len() + count * HEADER);
        // Pieces of one size can share a segmented send.
        for (index, piece) in packet.chunks(packet.len().div_ceil(count)).enumerate() {
            block.put_u8(MARK);
            block.put_u32(self.number);
            block.put_slice(&[index as u8, count as u8]);
            block.put_slice(piece);
            send(block.split().freeze());
        }
        Ok(())
    }
}

struct Unfinished {
    number: u32,
    pieces: Vec<Vec<u8>>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Joiner {
    unfinished: VecDeque<Unfinished>,
}

impl Joiner {
    /// The packet that `datagram` is or completes. An error tells of a packet given up, this or an older one.
    pub(super) fn join(&mut self, datagram: Bytes) -> Result<Option<Bytes>, Dropped> {
        if datagram.first() != Some(&MARK) {
            return Ok(Some(datagram));
        }
        let (&[_, number @ .., index, count], piece) = datagram
            .split_first_chunk::<HEADER>()
            .ok_or(Dropped::Fragment)?;
        let (number, index, count) = (u32::from_be_bytes(number), index as usize, count as usize);
        if index >= count || count > MAX_FRAGMENTS || piece.is_empty() {
            return Err(Dropped::Fragment);
        }
        let known = self.unfinished.iter().rposition(|u| u.number == number);
        let at = known.unwrap_or_else(|| {
            self.unfinished.push_back(Unfinished {
                number,
                pieces: vec![Vec::new(); count],
                bytes: 0,
            });
            self.unfinished.len() - 1
        });
        let packet = &mut self.unfinished[at];
        packet.bytes += piece.len();
        if packet.pieces.len() != count || packet.bytes > MAX_PACKET {
            self.unfinished.remove(at);
            return Err(Dropped::Fragment);
        }
        packet.pieces[index] = piece.to_vec();
        if packet.pieces.iter().all(|piece| !piece.is_empty()) {
            return Ok(self.unfinished.remove(at).map(|u| u.pieces.concat().into()));
        }
        if self.unfinished.len() > MAX_UNFINISHED {
            self.unfinished.pop_front();
            return Err(Dropped::Fragment);
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(splitter: &mut Splitter, packet: &Bytes, limit: usize) -> Vec<Bytes> {
        let mut datagrams = Vec::new();
        let sent = splitter.split(packet.clone(), limit, |d| datagrams.push(d));
        assert_eq!(sent, Ok(()));
        datagrams
    }

    #[test]
    fn a_packet_of_any_size_and_first_byte_is_rejoined_in_any_order() {
        let (mut splitter, mut joiner) = (Splitter::default(), Joiner::default());
        for len in [1, 1_161, 1_162, 1_163, 2_310, 2_311, MAX_PACKET] {
            for first in [0, MARK] {
                let packet: Bytes = (0..len).map(|i| first ^ (i % 251) as u8).collect();
                let datagrams = split(&mut splitter, &packet, 1_162);
                assert!(datagrams.iter().all(|datagram| datagram.len() <= 1_162));
                let joined = datagrams.into_iter().rev().map(|d| joiner.join(d).unwrap());
                assert_eq!(joined.flatten().collect::<Vec<_>>(), [packet]);
            }
        }
    }

    #[test]
    fn packets_that_never_finish_take_bounded_room() {
        let (mut splitter, mut joiner) = (Splitter::default(), Joiner::default());
        let packet = Bytes::from(vec![0; 2_000]);
        let given_up = (0..100)
            .map(|_| joiner.join(split(&mut splitter, &packet, 1_162).remove(0)))
            .filter(Result::is_err);
        assert_eq!(given_up.count(), 100 - MAX_UNFINISHED);
    }

    #[test]
    fn a_fragment_that_contradicts_itself_is_dropped() {
        for bad in [
            &b"\xff\0"[..],
            b"\xff\0\0\0\0\x02\x02x",
            b"\xff\0\0\0\0\0\x41x",
        ] {
            let joined = Joiner::default().join(Bytes::from_static(bad));
            assert_eq!(joined, Err(Dropped::Fragment));
        }
    }
}
