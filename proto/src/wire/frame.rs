//! Control frames: a byte for the family, then one postcard message of that family.
//!
//! A mesh is upgraded a node at a time, so an unknown family, an unknown kind of message and bytes after the
//! end of a message are all passed over.

use super::FrameError;
use crate::scheme::Wire;

/// Whose message a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Family {
    Link = 0,
    Ring = 1,
    Tree = 2,
    Hierarchy = 3,
    Path = 4,
    Names = 5,
    Notice = 6,
}

pub(crate) fn encode(message: &impl Wire) -> Vec<u8> {
    encode_into(message, Vec::new())
}

/// As [`encode`], but reuses the room in `frame`.
pub(crate) fn encode_into<M: Wire>(message: &M, mut frame: Vec<u8>) -> Vec<u8> {
    frame.clear();
    frame.push(M::FAMILY as u8);
    super::append(message, frame)
}

/// The family, if this version knows it, and the message.
pub(crate) fn split(frame: &[u8]) -> Result<(Option<Family>, &[u8]), FrameError> {
    let (&family, body) = frame.split_first().ok_or(FrameError::Malformed)?;
    Ok((Family::from_repr(family), body))
}

/// The message, if this version knows its kind.
pub(crate) fn decode<M: Wire>(body: &[u8]) -> Result<Option<M>, FrameError> {
    let &kind = body.first().ok_or(FrameError::Malformed)?;
    if usize::from(kind) >= M::COUNT {
        return Ok(None);
    }
    Ok(Some(postcard::from_bytes(body)?))
}
