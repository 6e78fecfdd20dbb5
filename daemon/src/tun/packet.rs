//! The little that the daemon reads and writes of IPv6 (RFC 8200) and ICMPv6 (RFC 4443).

use std::net::Ipv6Addr;
use std::ops::Range;

use mesh_proto::Address;

pub(super) const HEADER: usize = 40;
pub(super) const SOURCE: Range<usize> = 8..24;
pub(super) const DESTINATION: Range<usize> = 24..40;
pub(super) const PAYLOAD_LENGTH: usize = 4;
pub(super) const NEXT_HEADER: usize = 6;
pub(super) const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMP: u8 = 58;
const ICMP_HEADER: usize = 8;
/// As much of a packet as an error about it can quote within IPv6's least MTU.
const QUOTED: usize = 1_280 - HEADER - ICMP_HEADER;

/// The source and destination, if this is an IPv6 packet.
pub(super) fn ends(packet: &[u8]) -> Option<(Ipv6Addr, Ipv6Addr)> {
    let address = |at: Range<usize>| <[u8; 16]>::try_from(packet.get(at)?).ok();
    let ends = (address(SOURCE)?.into(), address(DESTINATION)?.into());
    (packet[0] >> 4 == 6).then_some(ends)
}

/// The same for all the packets of one connection, and seldom for two.
pub(super) fn flow(packet: &[u8]) -> u8 {
    match (packet[NEXT_HEADER], packet[HEADER..].first_chunk()) {
        // Odd, so that no connection shares a queue with ICMP.
        (TCP | UDP, Some(&ports)) => {
            (u32::from_be_bytes(ports).wrapping_mul(0x9e37_79b1) >> 24) as u8 | 1
        }
        _ => 0,
    }
}

pub(super) fn quote(packet: &[u8]) -> &[u8] {
    &packet[..packet.len().min(QUOTED)]
}

#[derive(Clone, Copy)]
pub(super) enum Complaint {
    Unreachable,
    TooBig { mtu: u32 },
}

/// The error to hand this node's own kernel about one of its packets, unless that is itself an error.
pub(super) fn complain(me: Address, complaint: Complaint, about: &[u8]) -> Option<Vec<u8>> {
    if about[NEXT_HEADER] == ICMP && about.get(HEADER).is_none_or(|&kind| kind < 128) {
        return None;
    }
    let (kind, code, value) = match complaint {
        Complaint::Unreachable => (1, 3, 0),
        Complaint::TooBig { mtu } => (2, 0, mtu),
    };
    let (me, about) = (Ipv6Addr::from(me).octets(), quote(about));
    let length = (ICMP_HEADER + about.len()) as u16;
    let [high, low] = length.to_be_bytes();
    let start = [0x60, 0, 0, 0, high, low, ICMP, 64];
    let mut error = [
        &start[..],
        &me,
        &me,
        &[kind, code, 0, 0],
        &value.to_be_bytes(),
        about,
    ]
    .concat();
    let sum = !tun_rs::checksum(&error[SOURCE.start..], u64::from(length) + u64::from(ICMP));
    error[HEADER + 2..HEADER + 4].copy_from_slice(&sum.to_be_bytes());
    Some(error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_fits_the_least_mtu_and_draws_no_error_itself() {
        let me = Address::from_position(1);
        let error = complain(me, Complaint::Unreachable, &[0x60; 9_000]).unwrap();
        assert_eq!(error.len(), 1_280);
        assert_eq!(ends(&error), Some((me.into(), me.into())));
        assert_eq!(complain(me, Complaint::Unreachable, &error), None);
    }
}
