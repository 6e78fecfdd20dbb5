//! What people type: addresses, names, cells and peers.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meshd::fuzzing::words(bytes));
