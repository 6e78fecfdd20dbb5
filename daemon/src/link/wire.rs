//! What a link carries on its control stream: frames of a kind, a 24-bit length and a body.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use mesh_proto::MAX_FRAME;
use serde::{Deserialize, Serialize};

/// Names the protocol and its version.
pub(super) const ALPN: &[u8] = b"mesh-link/1";
const HEADER: usize = 4;

/// The peer broke the link's protocol.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Malformed;

/// The first frame from each end. Later versions may add fields at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Hello {
    /// Drawn at each start, to tell apart two processes that hold one key.
    pub(super) instance: [u8; 8],
    pub(super) proof: Option<[u8; 32]>,
    /// The sender dialled to heal the tree.
    pub(super) healing: bool,
    /// Others may be told where the sender is.
    pub(super) shareable: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Frame {
    Hello(Hello),
    /// From the end with the lower address: this connection is the pair's link.
    Keep,
    /// For the router.
    Routing(Bytes),
}

impl Frame {
    pub(super) fn encode(&self, out: &mut BytesMut) {
        let mut put = |kind: u32, body: &[u8]| {
            out.put_u32(kind << 24 | body.len() as u32);
            out.put_slice(body);
        };
        match self {
            Self::Hello(hello) => put(0, &postcard::to_stdvec(hello).expect("a hello encodes")),
            Self::Keep => put(1, &[]),
            Self::Routing(body) => put(2, body),
        }
    }

    /// Takes the first frame of a known kind from `input`, if it is all there.
    pub(super) fn decode(input: &mut BytesMut) -> Result<Option<Self>, Malformed> {
        while let Some(&[kind, high, middle, low]) = input.first_chunk::<HEADER>() {
            let len = u32::from_be_bytes([0, high, middle, low]) as usize;
            if len > MAX_FRAME {
                return Err(Malformed);
            }
            if input.len() < HEADER + len {
                break;
            }
            input.advance(HEADER);
            let body = input.split_to(len).freeze();
            return Ok(Some(match kind {
                0 => Self::Hello(postcard::from_bytes(&body).map_err(|_| Malformed)?),
                1 => Self::Keep,
                2 => Self::Routing(body),
                _ => continue,
            }));
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A hello, a frame of a later version, a keep and a routing frame, as version 1 writes them.
    const RECORDED: &[u8] = b"\0\0\0\x0binstance\0\x01\0\x09\0\0\x01?\x01\0\0\0\x02\0\0\x02hi";

    #[test]
    fn recorded_frames_decode_a_byte_at_a_time_and_unknown_kinds_are_skipped() {
        let (mut input, mut frames) = (BytesMut::new(), Vec::new());
        for &byte in RECORDED {
            input.put_u8(byte);
            frames.extend(Frame::decode(&mut input).unwrap());
        }
        let hello = Hello {
            instance: *b"instance",
            proof: None,
            healing: true,
            shareable: false,
        };
        let routing = Frame::Routing(Bytes::from_static(b"hi"));
        assert_eq!(frames, [Frame::Hello(hello), Frame::Keep, routing]);
        frames.iter().for_each(|frame| frame.encode(&mut input));
        assert_eq!(input, [&RECORDED[..15], &RECORDED[20..]].concat());
    }

    #[test]
    fn an_oversized_frame_is_refused_from_its_header() {
        let mut input = BytesMut::from(&b"\x02\x01\x00\x01"[..]);
        assert_eq!(Frame::decode(&mut input), Err(Malformed));
    }
}
