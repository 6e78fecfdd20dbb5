//! A non-blocking descriptor that the core task reads in batches of its own choosing.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::task::{Context, Poll};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Has the runtime watch for `fd` becoming readable.
#[expect(
    unsafe_code,
    reason = "tokio has no safe way to watch a descriptor of another kind than its own"
)]
pub(crate) fn register<T: AsFd + AsRawFd>(fd: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: `AsFd` promises an open descriptor. `fd` is moved in, and no caller replaces it afterwards.
    Ok(unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) }?)
}

pub(crate) struct Watched<T: AsRawFd> {
    fd: AsyncFd<T>,
    /// There may be something to read. The reader clears this on finding nothing.
    pub(crate) readable: bool,
}

impl<T: AsFd + AsRawFd> Watched<T> {
    pub(crate) fn new(fd: T) -> io::Result<Self> {
        Ok(Self {
            fd: register(fd)?,
            readable: true,
        })
    }

    pub(crate) fn get(&self) -> &T {
        self.fd.get_ref()
    }

    /// Whether there may be something to read. If not, the task is woken when there is.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        if let Poll::Ready(Ok(mut guard)) = self.fd.poll_read_ready(cx) {
            guard.clear_ready();
            self.readable = true;
        }
        self.readable
    }
}
