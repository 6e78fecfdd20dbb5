//! Puts a fuzzer's packets through all that lies between one kernel and another.

use std::time::Instant;

use mesh_proto::Address;

use super::offload::Run;
use super::packet::{self, Complaint};
use super::seal::{Keys, TAG};

/// Takes packets as a member might seal them, so that they get past the seal, and as a relay might make them up.
pub(crate) fn carry<'a>(packets: impl Iterator<Item = &'a [u8]>) {
    let (now, [peer, me]) = (Instant::now(), [1, 2].map(Address::from_position));
    let [mut theirs, mut ours] = [true, false].map(|dialled| Keys::new(now, &[7; 32], dialled));
    let (mut run, mut opened) = (Run::default(), Vec::new());
    for packet in packets {
        assert!(ours.open(packet, peer, me, &mut opened).is_err());
        if packet::ends(packet).is_none() {
            continue;
        }
        packet::flow(packet);
        packet::complain(me, Complaint::Unreachable, packet);
        let buffer = &mut [packet, &[0; TAG]].concat();
        let sealed = theirs.seal(now, buffer);
        assert_eq!(ours.open(sealed, peer, me, &mut opened), Ok(()));
        assert_eq!(packet::ends(&opened), Some((peer.into(), me.into())));
        assert_eq!(opened[packet::HEADER..], packet[packet::HEADER..]);
        while !run.join(&opened) {
            run.finish(|_| {});
        }
    }
    run.finish(|_| {});
}
