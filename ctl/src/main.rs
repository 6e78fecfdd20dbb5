//! Sends messages through meshd and shows its routing state.

fn main() {}
