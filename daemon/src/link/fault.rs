//! Why there is no link, in words for the operator at either end.

use std::fmt;

use quinn_proto::{ConnectionError, TransportErrorCode, VarInt};

/// TLS's `no_application_protocol` alert (RFC 7301).
const NO_COMMON_PROTOCOL: u8 = 120;

/// Why one end closed a connection. The numbers are QUIC application error codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u32)]
pub(super) enum Reason {
    Stopping = 0,
    Unwanted = 1,
    Duplicate = 2,
    Silent = 3,
    Malformed = 4,
    Backlog = 5,
    Full = 6,
    NotAllowed = 7,
    WrongSecret = 8,
    SecretMissing = 9,
    SecretUnexpected = 10,
    Itself = 11,
    ClonedKey = 12,
}

impl Reason {
    pub(super) fn code(self) -> VarInt {
        VarInt::from_u32(self as u32)
    }

    /// The words at the end that closed, and at the other.
    fn words(self) -> (&'static str, &'static str) {
        let both = |words| (words, words);
        match self {
            Self::Stopping => ("this node is stopping", "the peer has stopped"),
            Self::Unwanted => ("no longer wanted", "the peer no longer wants the link"),
            Self::Duplicate => both("another link joins the same two nodes"),
            Self::Silent => (
                "the peer stopped answering",
                "the peer heard no answer from this node",
            ),
            Self::Malformed => (
                "the peer sent a malformed frame",
                "the peer could not read a frame",
            ),
            Self::Backlog => (
                "the peer is too slow to take routing messages",
                "this node was too slow to take routing messages",
            ),
            Self::Full => (
                "this node has all the links it can hold",
                "the peer has all the links it can hold",
            ),
            Self::NotAllowed => (
                "the peer is not allowed here: list its address with --allow",
                "this node is not allowed by the peer: list its address there with --allow",
            ),
            Self::WrongSecret => both("wrong secret: the two nodes' secret files differ"),
            Self::SecretMissing => (
                "the peer has no secret, and this node requires one",
                "the peer requires a secret: give it with --secret-file",
            ),
            Self::SecretUnexpected => (
                "the peer requires a secret: give it with --secret-file",
                "the peer has no secret, and this node requires one",
            ),
            Self::Itself => both("that is this node itself"),
            Self::ClonedKey => both(
                "two running nodes have the same key: delete node.key on the clone and restart it",
            ),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// This node closed the connection.
    Ours(Reason),
    /// The peer did.
    Theirs(Reason),
    NoAnswer,
    /// The peer answered, but the greeting was never finished.
    Stalled,
    Version,
    /// The peer knows nothing of the connection.
    Reset,
    /// Already escaped.
    Other(String),
}

impl Fault {
    pub(super) fn other(cause: impl fmt::Display) -> Self {
        Self::Other(mesh_text::escape(&cause.to_string()))
    }

    pub(super) fn reason(&self) -> Option<Reason> {
        match *self {
            Self::Ours(reason) | Self::Theirs(reason) => Some(reason),
            _ => None,
        }
    }
}

impl From<ConnectionError> for Fault {
    fn from(error: ConnectionError) -> Self {
        let version = TransportErrorCode::crypto(NO_COMMON_PROTOCOL);
        match error {
            ConnectionError::VersionMismatch => Self::Version,
            ConnectionError::TransportError(error) if error.code == version => Self::Version,
            ConnectionError::ConnectionClosed(close) if close.error_code == version => {
                Self::Version
            }
            ConnectionError::ConnectionClosed(close)
                if close.error_code == TransportErrorCode::CONNECTION_REFUSED =>
            {
                Self::other("the peer is busy with other handshakes")
            }
            ConnectionError::TransportError(error) => {
                Self::other(error.reason.trim_start_matches("unexpected error: "))
            }
            ConnectionError::ApplicationClosed(close) => {
                let code = close.error_code.into_inner();
                match u32::try_from(code).ok().and_then(Reason::from_repr) {
                    Some(reason) => Self::Theirs(reason),
                    None => Self::other(format_args!("the peer closed the link with code {code}")),
                }
            }
            ConnectionError::Reset => Self::Reset,
            error => Self::other(error),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ours(reason) => reason.words().0,
            Self::Theirs(reason) => reason.words().1,
            Self::NoAnswer => "no answer: UDP is blocked on the way, or no meshd listens there",
            Self::Stalled => "the handshake began but timed out: the path may lose packets",
            Self::Version => "the protocol versions differ: upgrade the older node",
            Self::Reset => "the peer has restarted, or had given up the link",
            Self::Other(words) => words,
        })
    }
}
