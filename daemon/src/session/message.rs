//! Both ends of a message's way from a client of one daemon to the inbox of another.
//!
//! The message streams through in chunks, and is stored only if the chunk that marks its end arrives after
//! exactly as many bytes as were offered.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::{Envelope, Failure, MAX_ID, MAX_MESSAGE, SendStep};
use mesh_proto::{Address, Via};
use quinn::{RecvStream, SendStream};
use tokio::io::AsyncRead;
use tokio::time::{Instant, timeout};

use super::accept::refuse;
use super::dial::Job;
use super::wire::{self, Answer, Refusal, Request};
use super::{IDLE, Sessions};
use crate::chunks;
use crate::control::Replies;
use crate::inbox::{Admission, Arrival, Full};
use crate::metrics::{Limit, Outcome};

/// Starting again costs all that was sent, so this outlasts a repair and QUIC's back-off after it.
const SILENCE_IN_TRANSFER: Duration = Duration::from_secs(12);
/// As often as a progress bar is redrawn.
const REPORT_EVERY: Duration = Duration::from_millis(100);

fn within_limits(id: &str, bytes: u64) -> bool {
    (1..=MAX_ID).contains(&id.len()) && bytes <= MAX_MESSAGE
}

impl Sessions {
    /// Offers a message, passes on its chunks from `body`, and tells `replies` of each step but the last.
    pub(crate) async fn send_message(
        self: &Arc<Self>,
        (to, via): (Address, Via),
        (id, bytes): (String, u64),
        body: &mut (impl AsyncRead + Unpin),
        replies: &mut Replies,
    ) -> Result<SendStep, Failure> {
        if !within_limits(&id, bytes) {
            return Err(Failure::bad_input(format!(
                "a message has at most {MAX_MESSAGE} bytes, and an id 1 to {MAX_ID}"
            )));
        }
        let start = Instant::now();
        let job = self.ask(to, via, &Request::Message { id, bytes }).await?;
        if let Answer::Duplicate { checksum } = job.answer {
            return Ok(SendStep::Duplicate { checksum });
        }
        let Job {
            line,
            mut send,
            mut recv,
            ..
        } = job.ready()?;
        let upload = async {
            // If the other end stopped reading, its answer says why. If the client did, this tells the other end.
            let _ = chunks::relay(body, &mut send).await;
            let _ = send.finish();
            std::future::pending().await
        };
        let progress = async {
            let mut step = SendStep::Ready;
            loop {
                replies.send(Ok(step)).await.map_err(Failure::transient)?;
                step = match wire::read(&mut recv).await.map_err(|_| line.broken())? {
                    Some(Answer::Received(bytes)) => SendStep::Received(bytes),
                    Some(Answer::Stored) => break,
                    other => {
                        return Err(other
                            .unwrap_or(Answer::Refused(Refusal::Unsupported))
                            .failure(to));
                    }
                };
            }
            self.tally.delivered(start.elapsed());
            Ok(SendStep::Stored)
        };
        tokio::select! {
            never = upload => never,
            outcome = progress => outcome,
            failure = self.silence(&line, SILENCE_IN_TRANSFER) => Err(failure),
        }
    }

    pub(super) async fn serve_message(
        &self,
        envelope: Envelope,
        send: &mut SendStream,
        recv: &mut RecvStream,
    ) -> io::Result<()> {
        let bytes = envelope.bytes;
        if !within_limits(&envelope.id, bytes) {
            return refuse(send, Refusal::Unsupported).await;
        }
        let answer = match self.services.inbox.admit(envelope).await {
            Admission::Admitted(mut arrival) => {
                let overtaken = arrival.overtaken();
                tokio::select! {
                    answer = take_in(&mut arrival, bytes, send, recv) => answer?,
                    () = overtaken => return Ok(()),
                }
            }
            Admission::Duplicate { checksum } => Answer::Duplicate { checksum },
            Admission::Full(full) => {
                let (limit, refusal) = match full {
                    Full::Inbox => (Limit::Inbox, Refusal::InboxFull),
                    Full::SendersShare => (Limit::InboxSender, Refusal::ShareFull),
                };
                self.tally.limited(limit);
                Answer::Refused(refusal)
            }
        };
        self.tally.received(match answer {
            Answer::Stored => Outcome::Stored,
            Answer::Duplicate { .. } => Outcome::Duplicate,
            _ => Outcome::Refused,
        });
        if let Answer::Refused(Refusal::DiskFull) = answer {
            self.queries
                .warn("the disk is full, so messages are being refused".into());
        }
        wire::write(send, &answer).await
    }
}

/// Writes an admitted message to the inbox, and gives the last answer. An error is the stream's.
async fn take_in(
    arrival: &mut Arrival,
    offered: u64,
    send: &mut SendStream,
    recv: &mut RecvStream,
) -> io::Result<Answer> {
    wire::write(send, &Answer::Ready).await?;
    let (mut received, mut reported) = (0, Instant::now());
    loop {
        let chunk = timeout(IDLE, chunks::read(recv)).await??;
        received += chunk.len() as u64;
        if received > offered || chunk.is_empty() && received < offered {
            return Ok(Answer::Refused(Refusal::Unsupported));
        }
        if chunk.is_empty() {
            return Ok(arrival
                .store()
                .await
                .map_or_else(storage_failed, |()| Answer::Stored));
        }
        if let Err(error) = arrival.append(chunk).await {
            return Ok(storage_failed(error));
        }
        if reported.elapsed() >= REPORT_EVERY {
            timeout(IDLE, wire::write(send, &Answer::Received(received))).await??;
            reported = Instant::now();
        }
    }
}

fn storage_failed(error: io::Error) -> Answer {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) {
        return Answer::Refused(Refusal::DiskFull);
    }
    tracing::error!(%error, "cannot store a message");
    Answer::Refused(Refusal::StorageFailed)
}
