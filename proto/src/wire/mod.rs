//! The formats on a link: control frames and packets.

#[cfg(test)]
mod fixtures;
pub(crate) mod frame;
pub(crate) mod packet;

/// The largest control frame: room for a greeting that has crossed the longest path and has as far to go.
pub const MAX_FRAME: usize = 64 * 1024;
/// The largest payload that a driver may send: more than a jumbo frame.
pub const MAX_PAYLOAD: usize = 16 * 1024;
/// The largest packet, with its header.
pub const MAX_PACKET: usize = 32 * 1024;
/// The most links on a stored path. The widest real map that we know of is under 60 across.
pub(crate) const MAX_PATH: usize = 1024;

/// Why a frame was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// It does not decode.
    #[error("malformed frame")]
    Malformed,
    /// It is over its channel's limit.
    #[error("oversized frame")]
    TooLarge,
}

impl From<postcard::Error> for FrameError {
    fn from(_: postcard::Error) -> Self {
        Self::Malformed
    }
}

/// Appends the postcard encoding of `value`.
pub(crate) fn append(value: &impl serde::Serialize, bytes: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("our own types encode, and a Vec cannot fill")
}
