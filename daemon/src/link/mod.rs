//! Links: one mutually authenticated QUIC connection to each neighbour.
//!
//! [`Links`] is driven by the core task. It is told to read, to act on its timers and to flush, and it answers
//! with [`Report`]s. A connection is a link, with a port, only between `greeting`'s two verdicts on it.

mod admission;
pub(crate) mod congestion;
mod dial;
mod fault;
mod fragment;
mod greeting;
mod liveness;
mod peer_spec;
mod pipe;
mod queue;
mod refusals;
mod roster;
mod round_trip;
mod show;
mod socket;
mod table;
#[cfg(test)]
mod tests;
mod traffic;
pub(crate) mod watch;
mod wire;

pub(crate) use admission::{Admission, Secret, ShortSecret};
pub(crate) use peer_spec::PeerSpec;
pub(crate) use table::{Links, Report};

/// Feeds `bytes` to the decoders of a link's control stream, its datagrams and a LAN's beacons, for fuzzing.
pub(crate) fn fuzz(bytes: &[u8]) {
    crate::discover::Beacon::decode(bytes);
    let mut stream = bytes.into();
    while let Ok(Some(_)) = wire::Frame::decode(&mut stream) {}
    let mut joiner = fragment::Joiner::default();
    for datagram in bytes.split(|&byte| byte == b'|') {
        if let Ok(Some(packet)) = joiner.join(datagram.to_vec().into()) {
            assert!(packet.len() <= bytes.len());
        }
    }
}
