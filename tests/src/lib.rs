//! Runs real `meshd` processes on loopback, and the real `meshctl` against them.
//!
//! Every process is killed when its value is dropped, and a test that fails prints the end of each daemon's log.

mod daemon;
mod mesh;
mod programs;
mod wire;

use std::thread::sleep;
use std::time::{Duration, Instant};

pub use daemon::{Daemon, Launch};
pub use mesh::Mesh;
pub use programs::{Background, Output, meshctl, meshd, run};
pub use rustix::process::Signal;
pub use wire::Wire;

/// Far more than any condition needs on a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(40);
const POLL: Duration = Duration::from_millis(20);

/// Polls until `found` gives a value. `what` words the failure.
#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        sleep(POLL);
    }
}

/// Polls until `holds`.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Bytes that do not compress or repeat, the same for the same `seed`.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    use rand::{RngCore, SeedableRng};
    let mut bytes = vec![0; length];
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}
