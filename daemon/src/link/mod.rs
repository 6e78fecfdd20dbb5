//! Links: one mutually authenticated QUIC connection to each neighbour.

mod admission;
mod peer_spec;

pub use admission::{Admission, Secret, ShortSecret};
pub use peer_spec::{PeerSpec, PeerSpecError};
