//! Frames as released routers send them, which every later one must read in the same way.
//!
//! Each line of `fixtures.txt` is `control` or `packet`, the bytes in hex, and what they mean. Lines are added for new
//! messages. The bytes of old ones never change.

use std::collections::BTreeSet;

use bytes::BytesMut;
use serde_json::{Value, json};

use super::frame::{self, Family};
use super::packet::{Kind, Packet, Section};
use crate::router::notices::Notice;
use crate::router::survey::Survey;
use crate::scheme::Wire;
use crate::{hierarchy, links, names, path, ring, tree};

fn lines(channel: &str) -> impl Iterator<Item = (Vec<u8>, Value)> {
    include_str!("fixtures.txt")
        .lines()
        .filter_map(move |line| {
            let (hex, meaning) = line.strip_prefix(channel)?.trim().split_once(' ').unwrap();
            let byte = |i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap();
            let bytes = (0..hex.len()).step_by(2).map(byte).collect();
            Some((bytes, serde_json::from_str(meaning).unwrap()))
        })
}

/// The message in a frame, and the number of kinds in its family.
fn read_frame(bytes: &[u8]) -> (Value, usize) {
    fn read<M: Wire>(bytes: &[u8]) -> (Value, usize) {
        let message: M = frame::decode(&bytes[1..]).unwrap().unwrap();
        assert_eq!(frame::encode(&message), bytes);
        (json!(message), M::COUNT)
    }
    match frame::split(bytes).unwrap().0.unwrap() {
        Family::Link => read::<links::Message>(bytes),
        Family::Ring => read::<ring::Message>(bytes),
        Family::Tree => read::<tree::Message>(bytes),
        Family::Hierarchy => read::<hierarchy::Message>(bytes),
        Family::Path => read::<path::Message>(bytes),
        Family::Names => read::<names::Message>(bytes),
        Family::Notice => read::<Notice>(bytes),
    }
}

fn read_packet(bytes: &[u8]) -> Value {
    let Packet {
        header,
        ladder,
        payload,
    } = Packet::decode(bytes).unwrap();
    let (top, below) = Section::split(ladder).unwrap();
    let mut again = BytesMut::new();
    header.encode(top, below, payload, &mut again);
    assert_eq!(again, bytes);
    let kind = header.kind().unwrap();
    let payload = match kind {
        Kind::Session | Kind::Ip => json!(payload.len()),
        Kind::Post => read_frame(payload).0,
        Kind::Tunnel => read_packet(payload),
        Kind::Survey => json!(postcard::from_bytes::<Survey>(payload).unwrap()),
    };
    json!({
        "kind": format!("{kind:?}"), "via": header.via(), "nearest": header.is_for_nearest(),
        "hops_left": header.hops_left, "source": header.source, "target": header.target,
        "rung": top.rung, "section": top.body.len(), "payload": payload,
    })
}

#[test]
fn recorded_control_frames_keep_their_meaning() {
    for (bytes, meaning) in lines("control") {
        assert_eq!(read_frame(&bytes).0, meaning);
    }
}

#[test]
fn recorded_packets_keep_their_meaning() {
    for (bytes, meaning) in lines("packet") {
        assert_eq!(read_packet(&bytes), meaning);
    }
}

#[test]
fn every_kind_of_message_is_recorded() {
    let frames: Vec<_> = lines("control").map(|(bytes, _)| bytes).collect();
    let recorded: BTreeSet<_> = frames.iter().map(|bytes| (bytes[0], bytes[1])).collect();
    for family in (0..).map_while(|family| Family::from_repr(family).map(|_| family)) {
        let sample = frames.iter().find(|bytes| bytes[0] == family).unwrap();
        for kind in 0..read_frame(sample).1 as u8 {
            assert!(
                recorded.contains(&(family, kind)),
                "family {family}, kind {kind}"
            );
        }
    }
}
