//! The GML reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mesh_fuzz::read_map("graph [", bytes));
