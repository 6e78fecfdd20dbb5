//! Serves `meshctl`: one job for each connection to the control socket. `mesh_control` describes the exchange.
//!
//! Whoever can open the socket is trusted as the node's operator.

mod receive;
pub(crate) mod socket;
mod status;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::{Failure, Reply, Request};
use mesh_proto::{Router, Via};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::daemon::Daemon;
use crate::metrics::Limit;

/// Each forwarded connection is a client, so this is twice what one other node will serve.
const MAX_CLIENTS: usize = 1024;
/// A path pinned through the most relays allowed fits in this.
const MAX_REQUEST: u64 = 64 << 10;
/// A client sends its request as soon as it has connected.
const REQUEST_WAIT: Duration = Duration::from_secs(10);
/// After a failed accept, which means that descriptors or memory have run out.
pub(crate) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

type Input = BufReader<OwnedReadHalf>;

/// The daemon's side of a connection.
pub(crate) struct Replies(OwnedWriteHalf);

impl Replies {
    pub(crate) async fn send(&mut self, reply: Reply<impl Serialize>) -> io::Result<()> {
        let line = serde_json::to_string(&reply)? + "\n";
        self.0.write_all(line.as_bytes()).await
    }

    async fn fail(&mut self, failure: Failure) -> io::Result<()> {
        self.send(Reply::<()>::Err(failure)).await
    }
}

pub(crate) async fn serve(daemon: Arc<Daemon>, listener: UnixListener) {
    let clients = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let (daemon, permit) = (daemon.clone(), clients.clone().try_acquire_owned());
        tokio::spawn(async move {
            if let Err(error) = daemon.serve_client(stream, permit.is_ok()).await {
                tracing::debug!(%error, "a client of the control socket broke off");
            }
            drop(permit);
        });
    }
}

impl Daemon {
    async fn serve_client(self: &Arc<Self>, stream: UnixStream, admitted: bool) -> io::Result<()> {
        let (input, output) = stream.into_split();
        let (mut input, mut replies) = (BufReader::new(input), Replies(output));
        if !admitted {
            self.tally.limited(Limit::ControlClients);
            return replies
                .fail(Failure::transient(
                    "meshd is at its limit of clients; try again later",
                ))
                .await;
        }
        let mut line = Vec::new();
        timeout(
            REQUEST_WAIT,
            (&mut input).take(MAX_REQUEST).read_until(b'\n', &mut line),
        )
        .await??;
        match serde_json::from_slice(&line) {
            Ok(request) => self.serve_request(request, &mut input, &mut replies).await,
            Err(error) => {
                let text = format!(
                    "meshd did not understand the request ({error}); it may be older than meshctl"
                );
                replies.fail(Failure::bad_input(text)).await
            }
        }
    }

    async fn serve_request(
        self: &Arc<Self>,
        request: Request,
        input: &mut Input,
        replies: &mut Replies,
    ) -> io::Result<()> {
        let core = self.queries.core();
        let reply = match request {
            Request::Trace { via, .. }
            | Request::Send { via, .. }
            | Request::Forward { via, .. }
                if via == Via::Hierarchy && !self.has_hierarchy =>
            {
                Err(Failure::refused(
                    "--via hierarchy needs --hierarchy on this node and on every node on the way",
                ))
            }
            Request::Status => Ok(json!(self.status().await)),
            Request::Peers => Ok(json!({ "peers": core.peers().await })),
            Request::AddPeer { peer } => self.add_peer(&peer).await.map(plain),
            Request::RemovePeer { peer } => core
                .remove_peer(peer)
                .await
                .map(plain)
                .map_err(Failure::refused),
            Request::Reload => self.reload().await.map(plain),
            Request::Ring => return replies.send(Ok(self.snapshot(Router::ring).await)).await,
            Request::Routes => return replies.send(Ok(self.snapshot(Router::routes).await)).await,
            Request::Tree => return replies.send(Ok(self.snapshot(Router::tree).await)).await,
            Request::Hierarchy => {
                return replies
                    .send(Ok(self.snapshot(Router::hierarchy).await))
                    .await;
            }
            Request::Paths => return replies.send(Ok(self.snapshot(Router::paths).await)).await,
            Request::PinPath { to, relays } => self.queries.pin(to, relays).await.map(plain),
            Request::SetCell { cell } => {
                core.with_router(move |router, now| router.set_cell(now, cell))
                    .await;
                Ok(Value::Null)
            }
            Request::Resolve { name } => self.sessions.resolve(&name).await.map(plain),
            Request::Trace { to, via, wait_ms } => {
                let trace = self.queries.trace(to, via, Duration::from_millis(wait_ms));
                while_connected(input, trace).await?.map(plain)
            }
            Request::Send { to, via, id, bytes } => self
                .sessions
                .send_message((to, via), (id, bytes), input, replies)
                .await
                .map(plain),
            Request::Receive { wait_ms } => {
                return receive::serve(
                    &self.inbox,
                    wait_ms.map(Duration::from_millis),
                    input,
                    replies,
                )
                .await;
            }
            Request::Forward { to, via, port } => {
                match self.sessions.open_forward(to, via, port).await {
                    Ok(job) => {
                        replies.send(Ok(())).await?;
                        return job.carry(input, &mut replies.0).await;
                    }
                    Err(failure) => Err(failure),
                }
            }
        };
        replies.send(reply).await
    }

    async fn add_peer(&self, peer: &str) -> Reply<()> {
        let peer = peer.parse().map_err(Failure::bad_input)?;
        self.queries
            .core()
            .add_peer(peer)
            .await
            .map_err(Failure::refused)
    }

    async fn snapshot<T: Send + 'static>(&self, take: fn(&Router) -> T) -> T {
        self.queries
            .core()
            .with_router(move |router, _| take(router))
            .await
    }
}

fn plain(value: impl Serialize) -> Value {
    json!(value)
}

/// Runs `job`, unless the client hangs up first.
async fn while_connected<T>(input: &mut Input, job: impl Future<Output = T>) -> io::Result<T> {
    tokio::select! {
        done = job => Ok(done),
        _ = input.fill_buf() => Err(io::ErrorKind::ConnectionAborted.into()),
    }
}
