//! What the two ends of a session say on a stream: one [`Request`], then [`Answer`]s, each a chunk of postcard.
//!
//! New kinds go at the end of each enum and new fields at the end of a kind, where older nodes ignore them. An
//! answer holds no free text, so a peer cannot put words on another's terminal.

use std::io;

use mesh_control::Failure;
use mesh_proto::{Address, Name};
use quinn::{RecvStream, SendStream, VarInt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::chunks;

/// Names the protocol and its version.
pub(super) const ALPN: &[u8] = b"mesh-session/1";

/// Closes a session that is no longer wanted.
pub(super) const DONE: VarInt = VarInt::from_u32(0);
/// Closes a session from a node that `--accept-from` does not list.
pub(super) const NOT_ACCEPTED: VarInt = VarInt::from_u32(1);
/// Closes a session that is one too many.
pub(super) const BUSY: VarInt = VarInt::from_u32(2);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Answered by [`Answer::Name`].
    Identify,
    /// After [`Answer::Ready`], the message follows as chunks.
    Message { id: String, bytes: u64 },
    /// After [`Answer::Ready`], chunks flow both ways.
    Forward { port: u16 },
    /// After [`Answer::Ready`], both ends hold IP keys for as long as the stream is open.
    Ip,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Answer {
    Ready,
    Refused(Refusal),
    Name(Option<Name>),
    /// This many bytes of the message have arrived.
    Received(u64),
    Stored,
    /// A message with this id and this CRC-32 was stored before.
    Duplicate {
        checksum: u32,
    },
}

/// Why a request was turned down, in words that follow the address of the node that did so.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, strum::Display)]
pub(crate) enum Refusal {
    #[strum(to_string = "is at its limit of sessions or streams; try again later")]
    Busy,
    #[strum(
        to_string = "has no room for the message: its inbox is full. Run `meshctl recv` there, or raise its --inbox-quota"
    )]
    InboxFull,
    #[strum(
        to_string = "has no room for the message: this sender's share of its inbox is full. Run `meshctl recv` there, or raise its --inbox-sender-quota"
    )]
    ShareFull,
    #[strum(to_string = "has no room for the message: its disk is full")]
    DiskFull,
    #[strum(to_string = "cannot write to its inbox; its log says why")]
    StorageFailed,
    #[strum(to_string = "has not exposed that port; it needs --expose PORT=HOST:PORT")]
    NotExposed,
    #[strum(to_string = "cannot connect to the service behind that port; is it running?")]
    ServiceDown,
    #[strum(to_string = "carries no IP; it needs --tun")]
    NoIp,
    #[serde(other)]
    #[strum(to_string = "did not take the request; it may run another version")]
    Unsupported,
}

impl Answer {
    /// What to tell the user when `peer` gives this answer instead of the one that was hoped for.
    pub(super) fn failure(&self, peer: Address) -> Failure {
        match self {
            Self::Refused(busy @ Refusal::Busy) => Failure::transient(format!("{peer} {busy}")),
            Self::Refused(refusal) => Failure::refused(format!("{peer} {refusal}")),
            _ => Self::Refused(Refusal::Unsupported).failure(peer),
        }
    }
}

pub(super) async fn write(to: &mut SendStream, value: &impl Serialize) -> io::Result<()> {
    chunks::write(to, &postcard::to_stdvec(value).map_err(io::Error::other)?).await
}

/// The next value, or none if this version does not know it.
pub(super) async fn read<T: DeserializeOwned>(from: &mut RecvStream) -> io::Result<Option<T>> {
    Ok(postcard::from_bytes(&chunks::read(from).await?).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_recorded<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(
        value: T,
        bytes: &[u8],
    ) {
        assert_eq!(postcard::to_stdvec(&value).unwrap(), bytes, "{value:?}");
        let with_later_field = [bytes, b"\x07"].concat();
        assert_eq!(postcard::from_bytes(&with_later_field), Ok(value));
    }

    #[test]
    fn version_1_frames_keep_their_meaning() {
        assert_recorded(Request::Identify, b"\x00");
        assert_recorded(
            Request::Message {
                id: "id".into(),
                bytes: 300,
            },
            b"\x01\x02id\xac\x02",
        );
        assert_recorded(Request::Forward { port: 80 }, b"\x02\x50");
        assert_recorded(Request::Ip, b"\x03");
        assert_recorded(Answer::Ready, b"\x00");
        assert_recorded(Answer::Refused(Refusal::Busy), b"\x01\x00");
        assert_recorded(Answer::Refused(Refusal::NoIp), b"\x01\x07");
        assert_recorded(Answer::Name("a".parse().ok()), b"\x02\x01\x01a");
        assert_recorded(Answer::Received(5), b"\x03\x05");
        assert_recorded(Answer::Stored, b"\x04");
        assert_recorded(Answer::Duplicate { checksum: 9 }, b"\x05\x09");
    }

    #[test]
    fn a_later_versions_refusal_is_still_a_refusal() {
        assert_eq!(
            postcard::from_bytes(b"\x01\x63"),
            Ok(Answer::Refused(Refusal::Unsupported))
        );
    }
}
