//! The file that holds a mesh's shared secret.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, anyhow};
use rand::distr::{Alphanumeric, SampleString};
use unicode_normalization::UnicodeNormalization;

use super::read_small_file;
use crate::link::{Secret, ShortSecret};

/// Letters and digits survive any editor or shell, and this many hold 256 bits.
const GENERATED_LENGTH: usize = 43;

pub(super) fn read(path: &Path) -> anyhow::Result<Secret> {
    let secret = read_small_file(path).and_then(|bytes| Ok(parse(&bytes)?));
    secret.map_err(|cause| {
        anyhow!(
            "--secret-file {}: {cause:#}. Copy the mesh's secret there, or make a new one with \
             `meshd --generate-secret FILE`",
            path.display()
        )
    })
}

/// Text means the same however it was saved. Anything else is taken byte for byte.
pub(crate) fn parse(bytes: &[u8]) -> Result<Secret, ShortSecret> {
    match mesh_text::decode(bytes) {
        Ok(text) => Secret::new(text.trim().nfc().collect::<String>().as_bytes()),
        Err(_) => Secret::new(bytes),
    }
}

/// Writes a new secret that only its owner can read. An existing file is never replaced.
pub(crate) fn generate(path: &Path) -> anyhow::Result<()> {
    let secret = Alphanumeric.sample_string(&mut rand::rng(), GENERATED_LENGTH);
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    let written = created.and_then(|mut file| {
        let written = writeln!(file, "{secret}").and_then(|()| file.sync_all());
        written.inspect_err(|_| drop(fs::remove_file(path)))
    });
    written.with_context(|| format!("cannot write a new secret to {}", path.display()))
}
