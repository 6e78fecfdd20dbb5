//! The dialling end of a session: opening it, sharing it between jobs, and noticing that it has fallen silent.
//!
//! Nothing here waits long. A failure is marked transient, and the client, which knows the user's patience,
//! tries again.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use mesh_control::Failure;
use mesh_proto::{Address, Via};
use quinn::{Connection, ConnectionError, RecvStream, SendStream};
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep, timeout};

use super::socket::socket_address;
use super::wire::{self, Answer, Refusal, Request};
use super::{MAX_SESSIONS, Sessions, poke, transport};
use crate::identity::SERVER_NAME;
use crate::lock;
use crate::metrics::Limit;
use crate::queries::{no_answer, no_route};

/// Covers five tries of the first packet. Past that, QUIC's pauses are longer than starting afresh.
const HANDSHAKE: Duration = Duration::from_secs(4);
/// A dead link is given up within this, so by then a live node has been reached another way.
const SILENCE_BEFORE_ANSWER: Duration = Duration::from_secs(3);
/// How often a job that hears nothing asks for a sign of life.
const POKE_EVERY: Duration = Duration::from_millis(500);

pub(super) type Table = BTreeMap<(Address, Via), Arc<Session>>;

/// A dialled session, closed once neither the table nor a job holds it.
pub(super) struct Session {
    peer: Address,
    via: Via,
    connection: OnceCell<Result<Connection, Failure>>,
}

impl Session {
    fn is_open(&self) -> bool {
        matches!(self.connection.get(), Some(Ok(open)) if open.close_reason().is_none())
    }

    /// Whether it is open, or a job is still opening it.
    fn is_usable(self: &Arc<Self>) -> bool {
        self.is_open() || !self.connection.initialized() && Arc::strong_count(self) > 1
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(Ok(connection)) = self.connection.get() {
            connection.close(wire::DONE, b"");
        }
    }
}

/// A job's hold on a session.
pub(super) struct Line {
    session: Arc<Session>,
    pub(super) connection: Connection,
}

/// A request that has had its first answer.
pub(crate) struct Job {
    pub(super) line: Line,
    pub(super) send: SendStream,
    pub(super) recv: RecvStream,
    pub(super) answer: Answer,
}

impl Job {
    /// The job, if the other end said to go ahead.
    pub(super) fn ready(self) -> Result<Self, Failure> {
        match self.answer {
            Answer::Ready => Ok(self),
            other => Err(other.failure(self.line.session.peer)),
        }
    }
}

impl Line {
    /// What to tell the user when a stream breaks.
    pub(super) fn broken(&self) -> Failure {
        let peer = self.session.peer;
        match self.connection.close_reason() {
            Some(ConnectionError::ApplicationClosed(close))
                if close.error_code == wire::NOT_ACCEPTED =>
            {
                Failure::refused(format!(
                    "{peer} does not accept sessions from this node; list it in --accept-from there"
                ))
            }
            Some(ConnectionError::ApplicationClosed(close)) if close.error_code == wire::BUSY => {
                Answer::Refused(Refusal::Busy).failure(peer)
            }
            _ => Failure::transient(format!("lost contact with {peer}")),
        }
    }
}

impl Sessions {
    /// Puts `request` to `peer`, on a session that is opened if need be, and gives the first answer.
    pub(super) async fn ask(
        self: &Arc<Self>,
        peer: Address,
        via: Via,
        request: &Request,
    ) -> Result<Job, Failure> {
        let session = self.session(peer, via)?;
        let was_open = session.is_open();
        let outcome = self.ask_on(session.clone(), request).await;
        // The other end has restarted since the session was last used, which says nothing about it now.
        if outcome.is_err() && was_open && !session.is_open() {
            return self.ask_on(self.session(peer, via)?, request).await;
        }
        outcome
    }

    async fn ask_on(
        self: &Arc<Self>,
        session: Arc<Session>,
        request: &Request,
    ) -> Result<Job, Failure> {
        let connection = session
            .connection
            .get_or_init(|| self.connect(session.peer, session.via));
        let connection = connection.await.clone()?;
        let line = Line {
            session,
            connection,
        };
        let exchange = async {
            let (mut send, mut recv) = line.connection.open_bi().await.ok()?;
            // A node that is busy refuses without reading, and its answer is still there to be read.
            let _ = wire::write(&mut send, request).await;
            let answer = wire::read(&mut recv).await.ok()?;
            Some((
                send,
                recv,
                answer.unwrap_or(Answer::Refused(Refusal::Unsupported)),
            ))
        };
        let (send, recv, answer) = tokio::select! {
            exchanged = exchange => exchanged.ok_or_else(|| line.broken())?,
            failure = self.silence(&line, SILENCE_BEFORE_ANSWER) => return Err(failure),
            failure = self.lost(&line) => return Err(failure),
        };
        Ok(Job {
            line,
            send,
            recv,
            answer,
        })
    }

    fn session(&self, peer: Address, via: Via) -> Result<Arc<Session>, Failure> {
        let mut table = lock(&self.dialled);
        if let Some(session) = table
            .get(&(peer, via))
            .filter(|session| session.is_usable())
        {
            return Ok(session.clone());
        }
        if table.len() >= MAX_SESSIONS {
            table.retain(|_, session| Arc::strong_count(session) > 1);
        }
        if table.len() >= MAX_SESSIONS {
            self.tally.limited(Limit::Sessions);
            return Err(Failure::transient(
                "this node is at its limit of sessions; try again later",
            ));
        }
        let session = Arc::new(Session {
            peer,
            via,
            connection: OnceCell::new(),
        });
        table.insert((peer, via), session.clone());
        Ok(session)
    }

    async fn connect(self: &Arc<Self>, peer: Address, via: Via) -> Result<Connection, Failure> {
        let mut config = self.identity.client_config(wire::ALPN, Some(peer));
        config.transport_config(transport(0));
        let unreachable = self.queries.unreachable(peer);
        let connecting = self
            .endpoint
            .connect_with(config, socket_address(peer, via), SERVER_NAME);
        let connecting = connecting.map_err(Failure::transient)?;
        let connection = tokio::select! {
            outcome = timeout(HANDSHAKE, connecting) => match outcome {
                Ok(Ok(connection)) => connection,
                Ok(Err(error)) => {
                    let cause = mesh_text::escape(&error.to_string());
                    return Err(Failure::transient(format!("cannot open a session with {peer}: {cause}")));
                }
                Err(_) => return Err(no_answer(peer, via)),
            },
            () = unreachable => return Err(no_route(peer, via)),
        };
        tokio::spawn(forget_when_closed(
            Arc::downgrade(self),
            connection.clone(),
            (peer, via),
        ));
        Ok(connection)
    }

    /// Resolves once nothing has been heard on `line` for `limit`.
    pub(super) async fn silence(&self, line: &Line, limit: Duration) -> Failure {
        let heard = || line.connection.stats().udp_rx.datagrams;
        let (mut count, mut since) = (heard(), Instant::now());
        while since.elapsed() < limit.max(line.connection.rtt() * 4) {
            sleep(POKE_EVERY).await;
            match heard() {
                now if now == count => poke(&line.connection),
                now => (count, since) = (now, Instant::now()),
            }
        }
        self.retire(line);
        no_answer(line.session.peer, line.session.via)
    }

    /// Resolves when the mesh reports that it has no way to the other end of `line`.
    async fn lost(&self, line: &Line) -> Failure {
        self.queries.unreachable(line.session.peer).await;
        self.retire(line);
        no_route(line.session.peer, line.session.via)
    }

    /// Gives later jobs a new session, as this one's retries may have backed off far. Present jobs keep it.
    fn retire(&self, Line { session, .. }: &Line) {
        let (mut table, key) = (lock(&self.dialled), (session.peer, session.via));
        if table
            .get(&key)
            .is_some_and(|held| Arc::ptr_eq(held, session))
        {
            table.remove(&key);
        }
    }
}

async fn forget_when_closed(sessions: Weak<Sessions>, connection: Connection, key: (Address, Via)) {
    connection.closed().await;
    if let Some(sessions) = sessions.upgrade() {
        let mut table = lock(&sessions.dialled);
        if table.get(&key).is_some_and(|session| !session.is_usable()) {
            table.remove(&key);
        }
    }
}
