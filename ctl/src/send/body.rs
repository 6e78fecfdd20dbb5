//! A message's bytes, in a form that can be read again for each attempt, in constant memory.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::SystemTime;

use anyhow::Context;
use mesh_control::{MAX_CHUNK, MAX_MESSAGE};
use tempfile::SpooledData;

use crate::exit::bad_input;
use crate::output;

/// Below this, input from a pipe needs no temporary folder, which a container may lack.
pub(crate) const IN_MEMORY: usize = 4 << 20;

pub(super) struct Body {
    place: Place,
    pub(super) bytes: u64,
}

enum Place {
    Memory(Vec<u8>),
    File {
        file: File,
        start: u64,
        modified: SystemTime,
    },
}

impl Body {
    pub(super) fn text(bytes: Vec<u8>) -> Self {
        Self {
            bytes: bytes.len() as u64,
            place: Place::Memory(bytes),
        }
    }

    /// The file at `path`, or else stdin.
    pub(super) fn open(path: Option<&Path>) -> anyhow::Result<Self> {
        let path = path.filter(|path| path.as_os_str() != "-");
        let shown = path.map_or("stdin".into(), |path| path.display().to_string());
        let file = match path {
            Some(path) => File::open(path),
            None => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        };
        let mut file = file.map_err(|error| bad_input(format!("cannot read {shown}: {error}")))?;
        let facts = file.metadata()?;
        if facts.is_dir() {
            return Err(bad_input(format!(
                "{shown} is a folder; pack it with tar, and send that"
            )));
        }
        if file.is_terminal() {
            output::note("type the message, and end it with Ctrl-D");
        }
        // Files under /proc and /sys have a size that says nothing of their contents, but they are small.
        let body = if facts.is_file() && facts.len() > IN_MEMORY as u64 {
            let start = file.stream_position()?;
            Self::in_file(file, start)?
        } else {
            Self::spool(file)
                .with_context(|| format!("cannot copy {shown} to a temporary file (see TMPDIR)"))?
        };
        if body.bytes > MAX_MESSAGE {
            return Err(bad_input(format!(
                "{shown} is too large: a message holds at most 1 GiB; split it"
            )));
        }
        Ok(body)
    }

    fn in_file(file: File, start: u64) -> io::Result<Self> {
        let facts = file.metadata()?;
        let place = Place::File {
            file,
            start,
            modified: facts.modified()?,
        };
        Ok(Self {
            place,
            bytes: facts.len().saturating_sub(start),
        })
    }

    fn spool(input: File) -> io::Result<Self> {
        let mut spool = tempfile::spooled_tempfile(IN_MEMORY);
        io::copy(&mut input.take(MAX_MESSAGE + 1), &mut spool)?;
        match spool.into_inner() {
            SpooledData::InMemory(bytes) => Ok(Self::text(bytes.into_inner())),
            SpooledData::OnDisk(file) => Self::in_file(file, 0),
        }
    }

    /// Every chunk in turn. The empty one at the end comes only if the file stood still meanwhile.
    pub(super) fn chunks(&self) -> impl Iterator<Item = io::Result<Vec<u8>>> {
        let offsets = (0..self.bytes).step_by(MAX_CHUNK).chain([self.bytes]);
        offsets.map(|offset| self.chunk(offset))
    }

    fn chunk(&self, offset: u64) -> io::Result<Vec<u8>> {
        let length = (self.bytes - offset).min(MAX_CHUNK as u64) as usize;
        match &self.place {
            Place::Memory(bytes) => Ok(bytes[offset as usize..][..length].to_vec()),
            Place::File {
                file,
                start,
                modified,
            } => {
                let mut chunk = vec![0; length];
                let read = file.read_exact_at(&mut chunk, start + offset);
                if file.metadata()?.modified()? != *modified {
                    return Err(io::Error::other("it changed while it was being sent"));
                }
                read.map(|()| chunk)
            }
        }
    }

    pub(super) fn checksum(&self) -> io::Result<u32> {
        let mut checksum = crc32fast::Hasher::new();
        for chunk in self.chunks() {
            checksum.update(&chunk?);
        }
        Ok(checksum.finalize())
    }
}
