//! The configuration file, the secret and the key.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meshd::fuzzing::files(bytes));
