//! Where the state and the control socket are when nobody says.

use std::env;
use std::path::PathBuf;

const SYSTEM_STATE: &str = "/var/lib/meshd";
const SYSTEM_SOCKET: &str = "/run/meshd/meshd.sock";

/// The state folder for this user, unless they have no home.
pub fn state_dir() -> Option<PathBuf> {
    if is_root() {
        return Some(SYSTEM_STATE.into());
    }
    let base = folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")))?;
    Some(base.join("meshd"))
}

/// The control socket for this user's daemon, unless they have no folder for one.
pub fn socket() -> Option<PathBuf> {
    match is_root() {
        true => Some(SYSTEM_SOCKET.into()),
        false => user_sockets().next(),
    }
}

/// Where a client looks, in order: at this user's own daemon, and then at the system's.
pub fn sockets_to_try() -> Vec<PathBuf> {
    let own = user_sockets().filter(|_| !is_root());
    own.chain([SYSTEM_SOCKET.into()]).collect()
}

/// A daemon started by cron has no runtime folder, though the login shell that looks for it has.
fn user_sockets() -> impl Iterator<Item = PathBuf> {
    let runtime = folder("XDG_RUNTIME_DIR").map(|dir| dir.join("meshd"));
    let folders = runtime.into_iter().chain(state_dir());
    folders.map(|dir| dir.join("meshd.sock"))
}

fn folder(variable: &str) -> Option<PathBuf> {
    Some(PathBuf::from(env::var_os(variable)?)).filter(|path| path.is_absolute())
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
