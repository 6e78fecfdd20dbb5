//! Splits the kernel's runs into packets, and joins packets into runs. A run is one flow's headers and up to 64 KB
//! of its payload, behind a `virtio_net_hdr`.
//!
//! The general routines in `tun-rs` copy each packet and sum it at both ends. Here a run is split in place, and
//! the checksum of a TCP packet is left to the receiving kernel, since the seal is a far stronger check.

use tun_rs::checksum;

use super::packet::{HEADER, NEXT_HEADER, PAYLOAD_LENGTH, SOURCE, TCP};
use super::seal::TAG;

/// The `virtio_net_hdr`: flags, kind, then the lengths of the headers and of a segment, and where the checksum
/// starts and is put, in native byte order.
const PREAMBLE: usize = 10;
const NEEDS_CHECKSUM: u8 = 1;
const SINGLE: u8 = 0;
const TCP_RUN: u8 = 4;
const UDP_RUN: u8 = 5;
pub(super) const MAX_RUN: usize = PREAMBLE + HEADER + 65_535;

/// Places in the TCP and UDP headers.
const SEQUENCE: usize = 4;
const ACKNOWLEDGED: usize = 8;
const DATA_OFFSET: usize = 12;
const FLAGS: usize = 13;
const CHECKSUM: usize = 16;
const OPTIONS: usize = 20;
const UDP_LENGTH: usize = 4;
const UDP_HEADER: usize = 8;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;
const CWR: u8 = 0x80;

fn get<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The length of both headers, if TCP's follows IPv6's directly. Only such packets travel with no checksum.
fn plain_tcp(packet: &[u8]) -> Option<usize> {
    let length = HEADER + usize::from(packet.get(HEADER + DATA_OFFSET)? >> 4) * 4;
    (packet[NEXT_HEADER] == TCP && (HEADER + OPTIONS..=packet.len()).contains(&length))
        .then_some(length)
}

/// Gives `take` each packet of the run that the kernel put in `buffer`, and counts them.
///
/// The buffer ends in `TAG` spare bytes, and so does each packet. `take` may overwrite all that it is given.
pub(super) fn split(buffer: &mut [u8], mut take: impl FnMut(&mut [u8])) -> usize {
    let (preamble, run) = buffer.split_at_mut(PREAMBLE);
    let [size, start, offset] =
        [4, 6, 8].map(|at| usize::from(u16::from_ne_bytes(get(preamble, at))));
    let (kind, end) = (preamble[1], run.len() - TAG);
    let unsummed = preamble[0] & NEEDS_CHECKSUM != 0 && plain_tcp(&run[..end]).is_none();
    let mut finish = |packet: &mut [u8]| {
        if unsummed {
            // The field holds the sum of the pseudo-header, which has the length of the whole run.
            let length = packet.len() - TAG;
            let sum = !checksum(&packet[start..length], u64::from(!((end - length) as u16)));
            put(packet, start + offset, if sum == 0 { 0xffff } else { sum });
        }
        take(packet);
    };
    let headers = match kind {
        TCP_RUN => run[..start + usize::from(run[start + DATA_OFFSET] >> 4) * 4].to_vec(),
        UDP_RUN => run[..start + UDP_HEADER].to_vec(),
        _ => {
            finish(run);
            return 1;
        }
    };
    let payload = end - headers.len();
    for sent in (0..payload).step_by(size) {
        let length = headers.len() + size.min(payload - sent);
        let packet = &mut run[sent..sent + length + TAG];
        packet[..headers.len()].copy_from_slice(&headers);
        put(packet, PAYLOAD_LENGTH, (length - HEADER) as u16);
        if kind == UDP_RUN {
            put(packet, start + UDP_LENGTH, (length - start) as u16);
        } else {
            let sequence =
                u32::from_be_bytes(get(packet, start + SEQUENCE)).wrapping_add(sent as u32);
            packet[start + SEQUENCE..start + ACKNOWLEDGED].copy_from_slice(&sequence.to_be_bytes());
            let first_only = if sent == 0 { 0 } else { CWR };
            let last_only = if sent + size >= payload { 0 } else { FIN | PSH };
            packet[start + FLAGS] &= !(first_only | last_only);
        }
        let next = get::<TAG>(packet, length);
        finish(packet);
        packet[length..].copy_from_slice(&next);
    }
    payload.div_ceil(size)
}

/// The run that is being gathered for the kernel.
#[derive(Default)]
pub(super) struct Run {
    bytes: Vec<u8>,
    /// The length of its first packet.
    first: usize,
}

impl Run {
    /// Adds `packet`, if it is the first or the very next segment of the same TCP connection.
    pub(super) fn join(&mut self, packet: &[u8]) -> bool {
        if self.bytes.is_empty() {
            self.bytes.resize(PREAMBLE, 0);
            self.bytes.extend_from_slice(packet);
            self.first = packet.len();
            return true;
        }
        let Some(headers) = self.continued_by(packet) else {
            return false;
        };
        self.bytes[PREAMBLE + HEADER + FLAGS] = packet[HEADER + FLAGS];
        self.bytes.extend_from_slice(&packet[headers..]);
        true
    }

    fn continued_by(&self, packet: &[u8]) -> Option<usize> {
        let run = &self.bytes[PREAMBLE..];
        let headers = plain_tcp(&run[..self.first]).filter(|&headers| headers < packet.len())?;
        let (size, held) = (self.first - headers, run.len() - headers);
        let sequence = |packet| u32::from_be_bytes(get(packet, HEADER + SEQUENCE));
        let alike = [
            0..PAYLOAD_LENGTH,
            NEXT_HEADER..HEADER + SEQUENCE,
            HEADER + ACKNOWLEDGED..HEADER + FLAGS,
            HEADER + FLAGS + 1..HEADER + CHECKSUM,
            HEADER + OPTIONS..headers,
        ];
        let continues = packet.len() <= self.first
            && held % size == 0
            && self.bytes.len() + size <= MAX_RUN
            && (run[HEADER + FLAGS], packet[HEADER + FLAGS] & !PSH) == (ACK, ACK)
            && sequence(packet) == sequence(run).wrapping_add(held as u32)
            && alike
                .into_iter()
                .all(|part| run[part.clone()] == packet[part]);
        continues.then_some(headers)
    }

    /// Gives `write` the run, if there is one, and starts afresh.
    pub(super) fn finish(&mut self, write: impl FnOnce(&[u8])) {
        let Some((preamble, run)) = self.bytes.split_at_mut_checked(PREAMBLE) else {
            return;
        };
        if let Some(headers) = plain_tcp(run) {
            let length = (run.len() - HEADER) as u16;
            let pseudo_header = checksum(
                &run[SOURCE.start..HEADER],
                u64::from(length) + u64::from(TCP),
            );
            put(run, PAYLOAD_LENGTH, length);
            put(run, HEADER + CHECKSUM, pseudo_header);
            let fields = [headers, self.first - headers, HEADER, CHECKSUM]
                .map(|field| (field as u16).to_ne_bytes());
            let kind = if run.len() > self.first {
                TCP_RUN
            } else {
                SINGLE
            };
            preamble[..2].copy_from_slice(&[NEEDS_CHECKSUM, kind]);
            preamble[2..].copy_from_slice(fields.as_flattened());
        }
        write(&self.bytes);
        self.bytes.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run as the kernel would write it, with these headers after IPv6's and 2,500 bytes in segments of 1,000.
    fn run_of(kind: u8, protocol: u8, transport: &[u8], offset: usize) -> Vec<u8> {
        let fields = [HEADER + transport.len(), 1_000, HEADER, offset]
            .map(|field| (field as u16).to_ne_bytes());
        let payload: Vec<_> = (0..2_500).map(|n| (n % 251) as u8).collect();
        let mut packet = [
            &[0x60, 0, 0, 0, 0, 0, protocol, 64][..],
            &[0xfd; 32],
            transport,
            &payload,
        ]
        .concat();
        let length = (packet.len() - HEADER) as u16;
        put(&mut packet, PAYLOAD_LENGTH, length);
        put(
            &mut packet,
            HEADER + offset,
            checksum(&[0xfd; 32], u64::from(length) + u64::from(protocol)),
        );
        [&[NEEDS_CHECKSUM, kind], fields.as_flattened(), &packet].concat()
    }

    fn tcp_run() -> Vec<u8> {
        let header = [
            0,
            1,
            0,
            2,
            0xff,
            0xff,
            0xff,
            0,
            0,
            0,
            0,
            9,
            0x60,
            ACK | PSH,
            1,
            0,
            0,
            0,
            0,
            0,
            1,
            1,
            1,
            1,
        ];
        run_of(TCP_RUN, TCP, &header, CHECKSUM)
    }

    fn packets(run: &[u8]) -> Vec<Vec<u8>> {
        let mut packets = Vec::new();
        let count = split(&mut [run, &[0; TAG]].concat(), |packet| {
            packets.push(packet[..packet.len() - TAG].to_vec());
            packet.fill(0);
        });
        assert_eq!(count, packets.len());
        packets
    }

    #[test]
    fn a_tcp_run_that_is_split_and_joined_is_as_it_was() {
        let (mut run, mut written) = (Run::default(), Vec::new());
        assert!(packets(&tcp_run()).iter().all(|packet| run.join(packet)));
        run.finish(|bytes| written = bytes.to_vec());
        assert_eq!(written, tcp_run());
    }

    #[test]
    fn a_segment_joins_only_if_nothing_that_matters_would_be_lost() {
        let packets = packets(&tcp_run());
        let joins = |first: &[u8], second: &[u8]| {
            let mut run = Run::default();
            let joined = run.join(first) && run.join(second);
            run.finish(|_| {});
            joined
        };
        assert!(!joins(&packets[0], &packets[2]));
        for at in 0..64 {
            let mut changed = packets[1].clone();
            changed[at] ^= 0x01;
            assert_eq!(
                joins(&packets[0], &changed),
                matches!(at, 4 | 5 | 56..60),
                "byte {at}"
            );
            assert!(
                !joins(&packets[0], &packets[1][..=at]) && !joins(&packets[0][..=at], &packets[1])
            );
        }
    }

    #[test]
    fn each_packet_of_a_udp_run_gets_its_own_length_and_checksum() {
        let packets = packets(&run_of(UDP_RUN, 17, &[0, 1, 0, 2, 0, 0, 0, 0], 6));
        for (packet, length) in packets.iter().zip([1_008_u16, 1_008, 508]) {
            assert_eq!(get(packet, HEADER + UDP_LENGTH), length.to_be_bytes());
            assert_eq!(
                checksum(&packet[SOURCE.start..], u64::from(length) + 17),
                0xffff
            );
        }
    }
}
