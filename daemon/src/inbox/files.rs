//! The inbox's files. Everything here blocks, so it runs at start-up or on a worker thread.
//!
//! | Name | Holds |
//! |---|---|
//! | `KEY.part` | A message that is arriving. Removed at start-up. |
//! | `NUMBER.msg` | A stored message: its envelope as a line of JSON, its bytes, and their CRC-32. |
//! | `NUMBER-KEY-CRC.id` | Nothing: the name remembers a message that was received. |
//! | `NUMBER.damaged` | A stored message that no longer reads back, kept for the operator. |
//!
//! Each step from one to the next is a rename, so it is atomic and works on a full disk.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use mesh_control::{Envelope, MAX_CHUNK};

use super::index::{Key, Receipt};
use crate::state::{create_private_file, create_private_folder, sync_folder};

/// An address, a length and the longest id, with every byte of it escaped, fit in this.
const MAX_HEADER: u64 = 1024;
/// A long message is synced as it comes, so that the last sync is too short to look like a stall.
const SYNC_EVERY: u64 = 32 << 20;

/// The inbox's folder.
pub(super) struct Folder(PathBuf);

/// What a folder held at start-up.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) stored: Vec<(Receipt, Envelope)>,
    pub(super) taken: Vec<Receipt>,
    /// A number above that of every file.
    pub(super) next_number: u64,
}

impl Folder {
    pub(super) fn open(path: PathBuf) -> io::Result<(Self, Contents)> {
        create_private_folder(&path)?;
        let folder = Self(path);
        let mut contents = Contents::default();
        for entry in fs::read_dir(&folder.0)?.collect::<io::Result<Vec<_>>>()? {
            folder.load(&entry.path(), &mut contents)?;
        }
        contents.taken.sort_by_key(|receipt| receipt.number);
        // A daemon killed between a rename and its sync left names that we are about to vouch for.
        sync_folder(&folder.0)?;
        Ok((folder, contents))
    }

    fn load(&self, path: &Path, contents: &mut Contents) -> io::Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (stem, extension) = name.rsplit_once('.').unwrap_or_default();
        let number = stem.split('-').next().and_then(|n| n.parse::<u64>().ok());
        match (extension, number) {
            ("part", _) => return fs::remove_file(path),
            ("msg", Some(number)) => match self.read(number) {
                Ok(message) => {
                    let (key, checksum) = (Key::of(&message.envelope), message.checksum);
                    contents.stored.push((
                        Receipt {
                            number,
                            key,
                            checksum,
                        },
                        message.envelope,
                    ));
                }
                Err(error) if is_damage(&error) => self.set_aside(number, &error),
                Err(error) => return Err(error),
            },
            ("id", Some(_)) => {
                if fs::metadata(path)?.len() > 0 {
                    create_private_file(path)?;
                }
                contents.taken.extend(parse_receipt(stem));
            }
            _ => {}
        }
        let above = number.unwrap_or(0).saturating_add(1);
        contents.next_number = contents.next_number.max(above);
        Ok(())
    }

    /// Starts the file of an arriving message.
    pub(super) fn create(&self, envelope: &Envelope) -> io::Result<Writer> {
        let path = self.0.join(format!("{:032x}.part", Key::of(envelope).0));
        let file = create_private_file(&path)?;
        let mut writer = Writer {
            file,
            path,
            checksum: crc32fast::Hasher::new(),
            unsynced: 0,
        };
        writer
            .file
            .write_all((serde_json::to_string(envelope)? + "\n").as_bytes())?;
        Ok(writer)
    }

    /// Makes an arrived message durable as `number`, and gives its checksum.
    pub(super) fn store(&self, mut writer: Writer, number: u64) -> io::Result<u32> {
        let checksum = writer.checksum.clone().finalize();
        writer.file.write_all(&checksum.to_be_bytes())?;
        writer.file.sync_all()?;
        let path = self.message(number);
        fs::rename(&writer.path, &path)?;
        // Should the sync fail, the sender is refused, and the writer takes the file with it.
        writer.path = path;
        sync_folder(&self.0)?;
        writer.path.clear();
        Ok(checksum)
    }

    pub(super) fn read(&self, number: u64) -> io::Result<Reader> {
        let mut file = File::open(self.message(number))?;
        let mut header = Vec::new();
        BufReader::new((&file).take(MAX_HEADER)).read_until(b'\n', &mut header)?;
        let envelope: Envelope =
            serde_json::from_slice(&header).map_err(|_| damage("its header"))?;
        let end = envelope.bytes.saturating_add(header.len() as u64);
        if file.metadata()?.len() != end.saturating_add(4) {
            return Err(damage("its length"));
        }
        let mut checksum = [0; 4];
        file.read_exact_at(&mut checksum, end)?;
        file.seek(SeekFrom::Start(header.len() as u64))?;
        Ok(Reader {
            body: file.take(envelope.bytes),
            envelope,
            checksum: u32::from_be_bytes(checksum),
            seen: crc32fast::Hasher::new(),
        })
    }

    /// Turns a stored message into the memory of its id.
    pub(super) fn retire(&self, receipt: &Receipt) -> io::Result<()> {
        let path = self.receipt(receipt);
        fs::rename(self.message(receipt.number), &path)?;
        // The message is gone from the inbox either way, and start-up finishes the job.
        if let Err(error) = sync_folder(&self.0).and_then(|()| create_private_file(&path)) {
            tracing::warn!(path = ?path, %error, "cannot empty the file of a received message");
        }
        Ok(())
    }

    /// Forgets an id. If the file stays, the id is only remembered for longer.
    pub(super) fn forget(&self, receipt: &Receipt) {
        let _ = fs::remove_file(self.receipt(receipt));
    }

    /// Moves a damaged message out of the way of those behind it.
    pub(super) fn set_aside(&self, number: u64, cause: &io::Error) {
        let path = self.message(number).with_extension("damaged");
        let kept = fs::rename(self.message(number), &path).is_ok();
        tracing::warn!(path = ?path, kept, %cause, "a stored message is damaged");
    }

    fn message(&self, number: u64) -> PathBuf {
        self.0.join(format!("{number:012}.msg"))
    }

    fn receipt(
        &self,
        Receipt {
            number,
            key,
            checksum,
        }: &Receipt,
    ) -> PathBuf {
        self.0
            .join(format!("{number:012}-{:032x}-{checksum:08x}.id", key.0))
    }
}

fn parse_receipt(stem: &str) -> Option<Receipt> {
    let mut parts = stem.split('-');
    Some(Receipt {
        number: parts.next()?.parse().ok()?,
        key: Key(u128::from_str_radix(parts.next()?, 16).ok()?),
        checksum: u32::from_str_radix(parts.next()?, 16).ok()?,
    })
}

fn damage(part: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{part} is wrong"))
}

/// Whether `error` means that the message will never read back.
pub(super) fn is_damage(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::InvalidData | io::ErrorKind::NotFound
    )
}

/// The file of an arriving message. It is removed when dropped, unless it was stored.
pub(super) struct Writer {
    file: File,
    path: PathBuf,
    checksum: crc32fast::Hasher,
    unsynced: u64,
}

impl Writer {
    pub(super) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)?;
        self.checksum.update(bytes);
        self.unsynced += bytes.len() as u64;
        if self.unsynced >= SYNC_EVERY {
            self.unsynced = 0;
            self.file.sync_data()?;
        }
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if !self.path.as_os_str().is_empty() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// A stored message, open for reading.
pub(super) struct Reader {
    pub(super) envelope: Envelope,
    checksum: u32,
    body: io::Take<File>,
    seen: crc32fast::Hasher,
}

impl Reader {
    /// The next bytes, or none once all have been read and found to be as they were stored.
    pub(super) fn chunk(&mut self) -> io::Result<Vec<u8>> {
        let size = self.body.limit().min(MAX_CHUNK as u64);
        let mut chunk = Vec::with_capacity(size as usize);
        (&mut self.body).take(size).read_to_end(&mut chunk)?;
        self.seen.update(&chunk);
        if chunk.is_empty() && self.seen.clone().finalize() != self.checksum {
            return Err(damage("its checksum"));
        }
        Ok(chunk)
    }
}
