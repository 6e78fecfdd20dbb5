//! The state folder: the node's key, the folder's format version, and the lock that keeps a second daemon out.
//!
//! A file here is either whole or absent, wherever the daemon is killed. A key that cannot be read is never
//! replaced, because the key is the node's address.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use ed25519_dalek::SigningKey;
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};
use rand::Rng;
use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use crate::config::read_small_file;

/// The version of everything under the folder, the inbox included.
const FORMAT: &str = "1";
const KEY_FILE: &str = "node.key";

/// A state folder that this process alone may change, for as long as the value lives.
pub(crate) struct StateDir {
    path: PathBuf,
    _lock: File,
}

impl StateDir {
    /// Creates the folder if need be, locks it, and checks its format.
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        let shown = path.display();
        let lock = create_private_folder(path)
            .and_then(|()| File::open(path))
            .with_context(|| format!("cannot use {shown} for state; choose another --state-dir"))?;
        match flock(&lock, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => bail!(
                "another meshd is using the state folder {shown}; stop it, or give this one its own --state-dir"
            ),
            other => other.with_context(|| format!("cannot lock {shown}"))?,
        }
        check_format(&path.join("format"))?;
        Ok(Self {
            path: path.into(),
            _lock: lock,
        })
    }

    /// The node's key, made now if there is none.
    pub(crate) fn key(&self) -> anyhow::Result<SigningKey> {
        if let Some(key) = read_key(&self.path)? {
            return Ok(key);
        }
        let secret_key = rand::rng().random();
        // Without the public half, this is the form that OpenSSL reads and writes.
        let pem = KeypairBytes {
            secret_key,
            public_key: None,
        }
        .to_pkcs8_pem(LineEnding::LF)?;
        let path = self.path.join(KEY_FILE);
        write_whole(&path, pem.as_bytes())?;
        tracing::info!(path = ?path, "made a new key");
        Ok(SigningKey::from_bytes(&secret_key))
    }

    pub(crate) fn inbox(&self) -> PathBuf {
        self.path.join("inbox")
    }
}

/// The key in the state folder `dir`, if it has one. This needs no lock.
pub(crate) fn read_key(dir: &Path) -> anyhow::Result<Option<SigningKey>> {
    let path = dir.join(KEY_FILE);
    // A link to a key that is not mounted yet is not the absence of a key.
    if fs::symlink_metadata(&path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
        return Ok(None);
    }
    let bytes = read_small_file(&path).with_context(|| format!("the key {}", path.display()))?;
    let key = parse_key(&bytes).ok_or_else(|| {
        anyhow!(
            "the key {} is damaged: it is not an Ed25519 key in PKCS#8 PEM. Restore it from a backup, or \
             remove it to get a new key and a new address",
            path.display()
        )
    })?;
    if fs::metadata(&path).is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
        tracing::warn!(path = ?path, "every user can read the key; chmod 600 it");
    }
    Ok(Some(key))
}

pub(crate) fn parse_key(bytes: &[u8]) -> Option<SigningKey> {
    let text = mesh_text::decode(bytes).ok()?;
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    SigningKey::from_pkcs8_pem(&lines.collect::<Vec<_>>().join("\n")).ok()
}

fn check_format(path: &Path) -> anyhow::Result<()> {
    if !path.exists() {
        return write_whole(path, format!("{FORMAT}\n").as_bytes());
    }
    let bytes = read_small_file(path).with_context(|| path.display().to_string())?;
    let found = mesh_text::decode(&bytes).unwrap_or_default();
    if found.trim() != FORMAT {
        bail!(
            "{} says that the state has format {:?}, and this meshd reads format {FORMAT}; run the version that wrote it",
            path.display(),
            found.trim()
        );
    }
    Ok(())
}

/// Creates `path` for its owner alone, so that it outlasts a power cut. An existing folder is left as it is.
pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync_folder(&path.join(".."))
}

/// Makes the names in `folder` durable.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Opens an empty file at `path` that only its owner can read.
pub(crate) fn create_private_file(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(path)
}

fn write_whole(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let draft = path.with_extension("part");
    let write = || {
        let mut file = create_private_file(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        path.parent().map_or(Ok(()), sync_folder)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
