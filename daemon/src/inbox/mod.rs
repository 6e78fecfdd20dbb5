//! The inbox: messages on disk, from the moment that they arrive until a reader has written them out.
//!
//! A sender hears "stored" only after the sync, a reader's message is removed only after it says so, and one
//! sender's id is stored once. Each step that changes both the disk and the [`Index`] runs whole on a worker
//! thread, so a task that is cancelled half way cannot leave the two apart.

mod files;
mod index;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use mesh_control::{Envelope, InboxUsage};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;

use files::{Folder, Reader, Writer, is_damage};
pub(crate) use index::{Full, Quota};
use index::{Index, Key, Receipt};

pub(crate) struct Inbox {
    folder: Folder,
    state: Mutex<State>,
    /// Rung when a message can be lent or a key is free.
    changed: Notify,
}

struct State {
    index: Index,
    /// The messages on their way in, each with the means to tell it that a retry has overtaken it.
    arriving: BTreeMap<Key, Arc<Notify>>,
}

/// The inbox's answer to an offered message.
pub(crate) enum Admission {
    Admitted(Box<Arrival>),
    Duplicate { checksum: u32 },
    Full(Full),
}

impl Inbox {
    /// Loads what is in `path`. This blocks.
    pub(crate) fn open(path: PathBuf, quota: Quota) -> io::Result<Arc<Self>> {
        let (folder, contents) = Folder::open(path)?;
        let mut index = Index::new(quota, contents.next_number);
        for receipt in contents.taken {
            index
                .remember(Instant::now(), receipt)
                .iter()
                .for_each(|old| folder.forget(old));
        }
        for (receipt, envelope) in contents.stored {
            index.insert(receipt, &envelope);
        }
        let state = Mutex::new(State {
            index,
            arriving: BTreeMap::new(),
        });
        Ok(Arc::new(Self {
            folder,
            state,
            changed: Notify::new(),
        }))
    }

    pub(crate) fn usage(&self) -> InboxUsage {
        self.state().index.usage()
    }

    /// Applies to what is offered from now on. Nothing stored is dropped.
    pub(crate) fn set_quota(&self, quota: Quota) {
        self.state().index.set_quota(quota);
    }

    /// Sets room aside for a message. An earlier attempt at the same one is ended first.
    pub(crate) async fn admit(self: &Arc<Self>, envelope: Envelope) -> Admission {
        let key = Key::of(&envelope);
        loop {
            let changed = self.changed.notified();
            if let Some(admission) = self.try_admit(key, &envelope) {
                return admission;
            }
            changed.await;
        }
    }

    fn try_admit(self: &Arc<Self>, key: Key, envelope: &Envelope) -> Option<Admission> {
        let mut state = self.state();
        if let Some(earlier) = state.arriving.get(&key) {
            earlier.notify_one();
            return None;
        }
        if let Some(checksum) = state.index.known(key) {
            return Some(Admission::Duplicate { checksum });
        }
        if let Err(full) = state.index.check_room(envelope) {
            return Some(Admission::Full(full));
        }
        state.index.charge(envelope.from, envelope.bytes);
        let overtaken = state.arriving.entry(key).or_default().clone();
        let room = Room {
            inbox: self.clone(),
            key,
            envelope: envelope.clone(),
        };
        let draft = Some(Draft { writer: None, room });
        Some(Admission::Admitted(Box::new(Arrival { draft, overtaken })))
    }

    /// The oldest message that no other reader holds, once there is one.
    pub(crate) async fn next(self: &Arc<Self>) -> io::Result<Loan> {
        loop {
            let changed = self.changed.notified();
            if let Some(loan) = self.try_next().await? {
                return Ok(loan);
            }
            changed.await;
        }
    }

    /// The oldest message that no other reader holds. Damaged ones are set aside.
    pub(crate) async fn try_next(self: &Arc<Self>) -> io::Result<Option<Loan>> {
        loop {
            let Some(receipt) = self.state().index.lend() else {
                return Ok(None);
            };
            let hold = Hold {
                inbox: self.clone(),
                receipt,
            };
            let opened = spawn_blocking(move || {
                let reader = hold.checked(hold.inbox.folder.read(receipt.number))?;
                Ok(Loan { reader, hold })
            });
            match opened.await? {
                Err(error) if is_damage(&error) => {}
                other => return other.map(Some),
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        crate::lock(&self.state)
    }
}

/// The room set aside for an arriving message, given back when dropped.
struct Room {
    inbox: Arc<Inbox>,
    key: Key,
    envelope: Envelope,
}

impl Drop for Room {
    fn drop(&mut self) {
        let mut state = self.inbox.state();
        state.arriving.remove(&self.key);
        state.index.refund(self.envelope.from, self.envelope.bytes);
        self.inbox.changed.notify_waiters();
    }
}

/// The writer is dropped first: its file must be gone before a retry may make one of the same name.
struct Draft {
    writer: Option<Writer>,
    room: Room,
}

impl Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<Writer> {
        let mut writer = match self.writer.take() {
            Some(writer) => writer,
            None => self.room.inbox.folder.create(&self.room.envelope)?,
        };
        writer.append(bytes)?;
        Ok(writer)
    }
}

/// A message on its way in. Dropping it abandons the message.
pub(crate) struct Arrival {
    /// Absent while a worker thread has it, and after a failure.
    draft: Option<Draft>,
    overtaken: Arc<Notify>,
}

impl Arrival {
    /// Resolves when the sender offers the same message again, having given up on this attempt.
    pub(crate) fn overtaken(&self) -> impl Future<Output = ()> + use<> {
        self.overtaken.clone().notified_owned()
    }

    pub(crate) async fn append(&mut self, bytes: Vec<u8>) -> io::Result<()> {
        let mut draft = self.take_draft()?;
        let written = spawn_blocking(move || {
            draft.writer = Some(draft.write(&bytes)?);
            io::Result::Ok(draft)
        });
        self.draft = Some(written.await??);
        Ok(())
    }

    /// Syncs the message, and shows it to readers.
    pub(crate) async fn store(&mut self) -> io::Result<()> {
        let mut draft = self.take_draft()?;
        let stored = spawn_blocking(move || {
            let writer = draft.write(&[])?;
            let Room {
                inbox,
                key,
                envelope,
            } = &draft.room;
            let number = inbox.state().index.take_number();
            let checksum = inbox.folder.store(writer, number)?;
            inbox.state().index.insert(
                Receipt {
                    number,
                    key: *key,
                    checksum,
                },
                envelope,
            );
            Ok(())
        });
        stored.await?
    }

    fn take_draft(&mut self) -> io::Result<Draft> {
        self.draft
            .take()
            .ok_or_else(|| io::Error::other("the message was abandoned"))
    }
}

impl Drop for Arrival {
    fn drop(&mut self) {
        // Removing a large file takes too long for the thread that routes.
        if let Some(draft) = self.draft.take() {
            spawn_blocking(move || drop(draft));
        }
    }
}

/// One reader's hold on a message, let go when dropped.
struct Hold {
    inbox: Arc<Inbox>,
    receipt: Receipt,
}

impl Hold {
    /// Passes `read` on, and takes the message out of the inbox if it shows damage.
    fn checked<T>(&self, read: io::Result<T>) -> io::Result<T> {
        read.inspect_err(|error| {
            if is_damage(error) {
                self.inbox.folder.set_aside(self.receipt.number, error);
                self.inbox.state().index.remove(self.receipt.number);
            }
        })
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.inbox.state().index.give_back(self.receipt.number);
        self.inbox.changed.notify_waiters();
    }
}

/// A message lent to a reader. Dropping it puts the message back in its place.
pub(crate) struct Loan {
    reader: Reader,
    hold: Hold,
}

impl Loan {
    pub(crate) fn envelope(&self) -> &Envelope {
        &self.reader.envelope
    }

    /// The next bytes, or none at the end.
    pub(crate) async fn read(mut self) -> io::Result<(Self, Vec<u8>)> {
        let read = spawn_blocking(move || {
            let chunk = self.hold.checked(self.reader.chunk())?;
            Ok((self, chunk))
        });
        read.await?
    }

    /// Removes the message, and remembers its id.
    pub(crate) async fn remove(self) -> io::Result<()> {
        let removed = spawn_blocking(move || {
            let loan = self;
            let Hold { inbox, receipt } = &loan.hold;
            inbox.folder.retire(receipt)?;
            let forgotten = {
                let index = &mut inbox.state().index;
                index.remove(receipt.number);
                index.remember(Instant::now(), *receipt)
            };
            forgotten.iter().for_each(|old| inbox.folder.forget(old));
            Ok(())
        });
        removed.await?
    }
}
