//! Finds the daemon and talks to it, one connection for each job.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use mesh_control::{Failure, MAX_CHUNK, Reply, Request, places};
use serde::de::DeserializeOwned;

use crate::output;

/// For an answer that needs only the daemon and its disk. One that takes longer is frozen.
pub(crate) const PROMPTLY: Duration = Duration::from_secs(20);

pub(crate) struct Client {
    candidates: Vec<PathBuf>,
    /// The socket that answered first. Later jobs must go to the same node.
    found: OnceLock<PathBuf>,
}

impl Client {
    pub(crate) fn new(socket: Option<PathBuf>) -> Self {
        let candidates = socket.map_or_else(places::sockets_to_try, |path| vec![path]);
        Self {
            candidates,
            found: OnceLock::new(),
        }
    }

    fn connect(&self) -> Reply<UnixStream> {
        if let Some(path) = self.found.get() {
            // It was running a moment ago, so it may be restarting.
            return UnixStream::connect(path)
                .map_err(|error| Failure::transient(absent(path, &error)));
        }
        let mut told = None;
        for path in &self.candidates {
            match UnixStream::connect(path) {
                Ok(stream) => {
                    self.found.get_or_init(|| path.clone());
                    return Ok(stream);
                }
                Err(error) if told.is_none() || error.kind() == ErrorKind::PermissionDenied => {
                    told = Some(absent(path, &error));
                }
                Err(_) => {}
            }
        }
        Err(Failure::refused(told.unwrap_or_default()))
    }

    pub(crate) fn start(&self, request: &Request) -> Reply<Job> {
        let mut stream = self.connect()?;
        let line = serde_json::to_string(request).map_err(Failure::bad_input)? + "\n";
        // A daemon that turns us away does not read, and its reply says why.
        let _ = stream.write_all(line.as_bytes());
        Ok(Job(BufReader::new(stream)))
    }

    /// The answer to a request that has only one.
    pub(crate) fn ask<T: DeserializeOwned>(&self, request: &Request) -> Reply<T> {
        self.start(request)?.reply(PROMPTLY)
    }

    /// Prints the answer to `request`.
    pub(crate) fn show<T: DeserializeOwned + serde::Serialize>(
        &self,
        request: &Request,
        json: bool,
        render: fn(&T) -> String,
    ) -> anyhow::Result<()> {
        output::show(json, &self.ask(request)?, render)
    }
}

fn absent(path: &Path, error: &io::Error) -> String {
    let path = path.display();
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            format!(
                "meshd is not running at {path}; start it, or name its socket with --socket or MESH_SOCKET"
            )
        }
        ErrorKind::PermissionDenied => {
            format!("permission denied for {path}; only meshd's user and group may use it")
        }
        _ => format!("cannot reach meshd at {path}: {error}"),
    }
}

/// A connection on which a request has been made.
pub(crate) struct Job(BufReader<UnixStream>);

impl Job {
    /// The next reply, if it comes within `wait`.
    pub(crate) fn reply<T: DeserializeOwned>(&mut self, wait: Duration) -> Reply<T> {
        self.reply_from("meshd", wait)
    }

    /// As [`Job::reply`], for a reply that waits on `whom`.
    pub(crate) fn reply_from<T: DeserializeOwned>(
        &mut self,
        whom: impl Display,
        wait: Duration,
    ) -> Reply<T> {
        // A timeout of zero is not allowed.
        let wait = wait.max(Duration::from_millis(1));
        self.0
            .get_ref()
            .set_read_timeout(Some(wait))
            .map_err(lost)?;
        let mut line = String::new();
        self.0
            .read_line(&mut line)
            .map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => Failure::transient(format!("no answer from {whom}")),
                _ => lost(error),
            })?;
        if !line.ends_with('\n') {
            return Err(lost(ErrorKind::UnexpectedEof.into()));
        }
        serde_json::from_str(&line).map_err(|error| {
            Failure::refused(format!(
                "cannot understand meshd ({error}); use the meshctl that came with it"
            ))
        })?
    }

    /// The next chunk, however long it takes. An empty one marks the end.
    pub(crate) fn chunk(&mut self) -> io::Result<Vec<u8>> {
        self.0.get_ref().set_read_timeout(None)?;
        let mut length = [0; 4];
        self.0.read_exact(&mut length)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > MAX_CHUNK {
            return Err(ErrorKind::InvalidData.into());
        }
        let mut chunk = vec![0; length];
        self.0.read_exact(&mut chunk)?;
        Ok(chunk)
    }

    /// The same connection, for [`write_chunk`] on another thread.
    pub(crate) fn writer(&self) -> Reply<UnixStream> {
        self.0.get_ref().try_clone().map_err(lost)
    }
}

pub(crate) fn write_chunk(mut to: &UnixStream, chunk: &[u8]) -> io::Result<()> {
    let length = (chunk.len() as u32).to_be_bytes();
    to.write_all(&[&length, chunk].concat())
}

/// What to tell the user when the connection to the daemon fails.
pub(crate) fn lost(_: io::Error) -> Failure {
    Failure::transient("lost the connection to meshd, which may have stopped")
}
