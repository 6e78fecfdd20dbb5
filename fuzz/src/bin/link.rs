//! A link's control stream and fragments, and a LAN's beacons.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meshd::fuzzing::link(bytes));
