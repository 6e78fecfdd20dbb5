//! Gives the core task the secrets from which it derives the keys of IP packets.
//!
//! IP packets do not travel in a session. A stream only marks how long both ends hold one secret, which is
//! exported with the stream's id so that no two streams share one. A node that `--accept-from` does not list can
//! exchange IP with this one only after this one's own traffic has called for it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::FailureKind;
use mesh_proto::{Address, Via};
use quinn::{Connection, RecvStream, SendStream, StreamId};
use tokio::time::{Instant, sleep};

use super::accept::refuse;
use super::dial::Job;
use super::wire::{self, Answer, Refusal, Request};
use super::{Sessions, poke};
use crate::lock;
use crate::metrics::Limit;
use crate::node::IP_SECRET_LABEL;

/// A scan of the mesh's prefix must not take every session.
const MAX_DIALS: usize = 256;
/// The core task asks again for as long as packets wait.
const KEEP_DIALLING: Duration = Duration::from_secs(3);
/// While a mesh forms, a missing route is usually there a moment later.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Table {
    /// The sessions behind the secrets that the core task holds.
    open: BTreeMap<(Address, usize, StreamId), Connection>,
    dialling: BTreeSet<Address>,
}

/// A secret that the core task holds until this is dropped.
struct Grant {
    sessions: Arc<Sessions>,
    key: (Address, usize, StreamId),
    secret: [u8; 32],
}

impl Drop for Grant {
    fn drop(&mut self) {
        lock(&self.sessions.keyed).open.remove(&self.key);
        let (core, peer, secret) = (
            self.sessions.queries.core().clone(),
            self.key.0,
            self.secret,
        );
        tokio::spawn(async move { core.session_closed(peer, secret).await });
    }
}

impl Sessions {
    /// Sees that there is a secret for `peer`. `by_peer` says that only its packets, not ours, call for one.
    pub(crate) fn need_ip(self: &Arc<Self>, peer: Address, by_peer: bool) {
        if by_peer && !lock(&self.policy).accepts(peer) {
            return;
        }
        let mut table = lock(&self.keyed);
        let first = (peer, 0, StreamId::from(quinn::VarInt::from_u32(0)));
        let open = table
            .open
            .range(first..)
            .take_while(|(key, _)| key.0 == peer);
        if open.map(|(_, connection)| poke(connection)).count() > 0
            || table.dialling.contains(&peer)
        {
            return;
        }
        if table.dialling.len() >= MAX_DIALS {
            return self.tally.limited(Limit::IpDials);
        }
        table.dialling.insert(peer);
        let sessions = self.clone();
        tokio::spawn(async move {
            let dialled = sessions.dial_ip(peer).await;
            lock(&sessions.keyed).dialling.remove(&peer);
            if let Some((mut job, _grant)) = dialled {
                until_closed(&mut job.recv).await;
            }
        });
    }

    async fn dial_ip(self: &Arc<Self>, peer: Address) -> Option<(Job, Grant)> {
        let (deadline, mut pause) = (Instant::now() + KEEP_DIALLING, FIRST_PAUSE);
        while Instant::now() < deadline {
            match self
                .ask(peer, Via::Auto, &Request::Ip)
                .await
                .and_then(Job::ready)
            {
                Ok(job) => {
                    let grant = self
                        .grant(peer, &job.line.connection, job.send.id(), true)
                        .await?;
                    return Some((job, grant));
                }
                Err(failure) if failure.kind == FailureKind::Transient => sleep(pause).await,
                Err(failure) => {
                    self.queries
                        .warn(format!("cannot exchange IP packets: {failure}"));
                    tokio::time::sleep_until(deadline).await;
                }
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
        None
    }

    pub(super) async fn serve_ip(
        self: &Arc<Self>,
        peer: Address,
        connection: &Connection,
        send: &mut SendStream,
        recv: &mut RecvStream,
    ) -> io::Result<()> {
        if !self.services.ip {
            return refuse(send, Refusal::NoIp).await;
        }
        // The keys are in place before the answer leaves, so the dialler's first packet finds them.
        let _grant = self.grant(peer, connection, send.id(), false).await;
        wire::write(send, &Answer::Ready).await?;
        until_closed(recv).await;
        Ok(())
    }

    async fn grant(
        self: &Arc<Self>,
        peer: Address,
        connection: &Connection,
        stream: StreamId,
        dialled: bool,
    ) -> Option<Grant> {
        let (mut secret, context) = ([0; 32], u64::from(stream).to_be_bytes());
        connection
            .export_keying_material(&mut secret, IP_SECRET_LABEL, &context)
            .ok()?;
        let key = (peer, connection.stable_id(), stream);
        lock(&self.keyed).open.insert(key, connection.clone());
        self.queries
            .core()
            .session_opened(peer, dialled, secret)
            .await;
        Some(Grant {
            sessions: self.clone(),
            key,
            secret,
        })
    }
}

async fn until_closed(stream: &mut RecvStream) {
    let _ = tokio::io::copy(stream, &mut tokio::io::sink()).await;
}
