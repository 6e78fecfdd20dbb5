//! The reader of NetJSON and the other JSON maps.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mesh_fuzz::read_map("{", bytes));
