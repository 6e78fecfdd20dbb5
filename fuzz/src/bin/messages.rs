//! A session's requests and answers, the control socket's requests, and a stored message's header.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meshd::fuzzing::messages(bytes));
