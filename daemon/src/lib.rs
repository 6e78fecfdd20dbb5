//! The mesh router daemon.
//!
//! `node` is the one task that owns the router and moves packets, over `link`s. All else reaches it through a
//! handle: sessions carry messages and forwarded ports from end to end, the inbox stores the messages, and the
//! control socket and the metrics show it all. `daemon` joins them.

mod chunks;
mod config;
mod control;
mod daemon;
mod discover;
#[doc(hidden)]
pub mod fuzzing;
mod identity;
mod inbox;
mod link;
mod metrics;
mod node;
mod process;
mod queries;
mod resolver;
mod session;
mod state;
mod tun;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use process::main;

/// A panic ends the process, so no lock is ever seen poisoned.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
