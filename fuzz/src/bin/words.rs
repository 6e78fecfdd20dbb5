//! What people type: addresses, names, cells and peers. Each must read back from the way that it is shown.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use mesh_proto::{Address, Cell, Name};
use meshd::link::PeerSpec;

fn reads_back<T: FromStr + Display + PartialEq + Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value), "{text:?}");
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = &String::from_utf8_lossy(bytes);
    reads_back::<Address>(text);
    reads_back::<Name>(text);
    reads_back::<Cell>(text);
    reads_back::<PeerSpec>(text);
    assert!(!mesh_text::escape(text).contains(char::is_control));
});
