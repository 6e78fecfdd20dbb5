//! IP packets, from their sealing to their joining into runs.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meshd::fuzzing::ip(bytes));
