//! Tests of real daemons on loopback. They need no privilege.

mod chaos;
mod compatibility;
mod forward;
mod hierarchy;
mod inbox;
mod links;
mod messages;
mod names;
mod operating;
mod routing;
mod starting;
mod tree;

/// How long a command that must fail keeps trying.
const BRIEFLY: &str = "--timeout=2";
/// An address that no key has.
const NOBODY: &str = "fd6d::1";
