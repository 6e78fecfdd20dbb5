//! The routing protocol, with no I/O and no clock.
