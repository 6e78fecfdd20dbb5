//! The accepting end of a session: who gets in, and which service each stream goes to.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::Envelope;
use mesh_proto::Address;
use quinn::{Connection, Incoming, RecvStream, SendStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::socket::peer_and_via;
use super::wire::{self, Answer, Refusal, Request};
use super::{MAX_SESSIONS, Sessions};
use crate::identity::peer_address;
use crate::lock;
use crate::metrics::Limit;

/// A handshake lasts a round trip, so this many serve thousands of new sessions a second.
const MAX_HANDSHAKES: usize = 256;
/// For a handshake, and for a stream's request. The dialler has given up long before.
const OPENING: Duration = Duration::from_secs(10);

impl Sessions {
    pub(super) async fn accept(self: Arc<Self>) {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        while let Some(incoming) = self.endpoint.accept().await {
            let Ok(permit) = handshakes.clone().try_acquire_owned() else {
                self.tally.limited(Limit::Handshakes);
                incoming.ignore();
                continue;
            };
            let sessions = self.clone();
            tokio::spawn(async move {
                let authenticated = authenticate(incoming).await;
                drop(permit);
                if let Some((peer, connection)) = authenticated
                    && sessions.admit(peer, &connection)
                {
                    sessions.serve_session(peer, &connection).await;
                    lock(&sessions.accepted).remove(&connection.stable_id());
                }
            });
        }
    }

    fn admit(&self, peer: Address, connection: &Connection) -> bool {
        let mut accepted = lock(&self.accepted);
        let (limit, code) = if peer != self.identity.address() && !lock(&self.policy).accepts(peer)
        {
            (Limit::AcceptFrom, wire::NOT_ACCEPTED)
        } else if accepted.len() >= MAX_SESSIONS {
            (Limit::Sessions, wire::BUSY)
        } else {
            accepted.insert(connection.stable_id(), (peer, connection.clone()));
            return true;
        };
        self.tally.limited(limit);
        connection.close(code, b"");
        false
    }

    async fn serve_session(self: &Arc<Self>, peer: Address, connection: &Connection) {
        while let Ok((mut send, recv)) = connection.accept_bi().await {
            let permit = self.streams.clone().try_acquire_owned();
            // Dropping the receiving half discards whatever it has buffered.
            let admitted = permit.ok().map(|permit| (permit, recv));
            let (sessions, connection) = (self.clone(), connection.clone());
            tokio::spawn(async move {
                let outcome = match admitted {
                    Some((_permit, mut recv)) => {
                        sessions
                            .serve_stream(peer, &connection, &mut send, &mut recv)
                            .await
                    }
                    None => {
                        sessions.tally.limited(Limit::Streams);
                        refuse(&mut send, Refusal::Busy).await
                    }
                };
                if let Err(error) = outcome {
                    tracing::debug!(%peer, ?error, "a session's stream broke");
                }
            });
        }
    }

    async fn serve_stream(
        self: Arc<Self>,
        peer: Address,
        connection: &Connection,
        send: &mut SendStream,
        recv: &mut RecvStream,
    ) -> io::Result<()> {
        match timeout(OPENING, wire::read(recv)).await?? {
            Some(Request::Identify) => {
                wire::write(send, &Answer::Name(self.services.name.clone())).await
            }
            Some(Request::Message { id, bytes }) => {
                self.serve_message(
                    Envelope {
                        from: peer,
                        id,
                        bytes,
                    },
                    send,
                    recv,
                )
                .await
            }
            Some(Request::Forward { port }) => self.serve_forward(port, send, recv).await,
            Some(Request::Ip) => self.serve_ip(peer, connection, send, recv).await,
            None => refuse(send, Refusal::Unsupported).await,
        }
    }
}

/// The session, if its key proves the address that its packets claim.
async fn authenticate(incoming: Incoming) -> Option<(Address, Connection)> {
    let (claimed, _) = peer_and_via(incoming.remote_address())?;
    let connection = timeout(OPENING, incoming).await.ok()?.ok()?;
    (peer_address(connection.peer_identity())? == claimed).then_some((claimed, connection))
}

pub(super) async fn refuse(send: &mut SendStream, refusal: Refusal) -> io::Result<()> {
    wire::write(send, &Answer::Refused(refusal)).await
}
