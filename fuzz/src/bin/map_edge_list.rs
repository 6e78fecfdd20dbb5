//! The edge-list reader, and the choice of encoding and format that comes before every reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mesh_fuzz::read_map("", bytes));
