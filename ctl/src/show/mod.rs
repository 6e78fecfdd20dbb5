//! Words the daemon's snapshots for people.

pub(crate) mod hierarchy;
pub(crate) mod paths;
pub(crate) mod peers;
pub(crate) mod ring;
pub(crate) mod status;
pub(crate) mod tree;

use std::fmt::Display;
use std::net::Ipv6Addr;

use mesh_proto::Address;

/// The two groups after `fd6d`, which tell nodes apart where whole addresses would not fit.
pub(crate) fn short(address: Address) -> String {
    let [_, first, second, ..] = Ipv6Addr::from(address).segments();
    format!("{first:x}:{second:x}")
}

/// A path on one line.
pub(crate) fn way(path: &[Address]) -> String {
    path.iter()
        .copied()
        .map(short)
        .collect::<Vec<_>>()
        .join(" > ")
}

pub(crate) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}
