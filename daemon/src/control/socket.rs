//! The control socket's file: made for its owner and group alone, and removed when the daemon stops.

use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use rustix::fs::Mode;
use rustix::process::umask;

/// The size of `sun_path`, less its NUL.
const MAX_PATH: usize = 107;

/// Removes the file when dropped.
pub(crate) struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Listens at `path`. Call it before any other thread makes files, as it borrows the process's umask.
pub(crate) fn bind(path: &Path) -> anyhow::Result<(UnixListener, SocketFile)> {
    let listener = make_way(path).and_then(|()| {
        // Changing the mode after the bind would leave a moment in which anyone could connect.
        let usual = umask(Mode::from_raw_mode(0o117));
        let bound = UnixListener::bind(path);
        umask(usual);
        Ok(bound?)
    });
    let listener = listener.with_context(|| format!("cannot use --socket {}", path.display()))?;
    listener.set_nonblocking(true)?;
    Ok((listener, SocketFile(path.into())))
}

fn make_way(path: &Path) -> anyhow::Result<()> {
    ensure!(
        path.as_os_str().len() <= MAX_PATH,
        "a socket's path has at most {MAX_PATH} bytes; choose a shorter one"
    );
    if let Some(folder) = path.parent() {
        DirBuilder::new()
            .recursive(true)
            .mode(0o755)
            .create(folder)?;
    }
    let Ok(existing) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    ensure!(
        existing.file_type().is_socket(),
        "a file that is not a socket is there; choose another path"
    );
    match UnixStream::connect(path) {
        Ok(_) => {
            bail!("another meshd is listening there; stop it, or give this one its own --socket")
        }
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) => Err(error.into()),
    }
}
