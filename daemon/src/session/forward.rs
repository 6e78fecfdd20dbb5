//! Both ends of a TCP connection carried over a session.
//!
//! Each direction is a run of chunks. Its end mark becomes a half-close, and a run that is cut short becomes a
//! reset, so neither program takes part of a stream for the whole.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::Failure;
use mesh_proto::{Address, Via};
use quinn::{RecvStream, SendStream};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::accept::refuse;
use super::dial::Job;
use super::wire::{self, Answer, Refusal, Request};
use super::{IDLE, Sessions, poke};
use crate::{chunks, lock};

/// Three tries of a SYN.
const CONNECT: Duration = Duration::from_secs(5);
/// Held by every idle connection, so smaller than a chunk may be.
const BUFFER: usize = 16 << 10;

impl Sessions {
    /// Asks `to` for a connection to the service that it exposes as `port`.
    pub(crate) async fn open_forward(
        self: &Arc<Self>,
        to: Address,
        via: Via,
        port: u16,
    ) -> Result<Job, Failure> {
        self.ask(to, via, &Request::Forward { port }).await?.ready()
    }

    pub(super) async fn serve_forward(
        &self,
        port: u16,
        send: &mut SendStream,
        recv: &mut RecvStream,
    ) -> io::Result<()> {
        let Some(service) = lock(&self.policy).exposed.get(&port).cloned() else {
            return refuse(send, Refusal::NotExposed).await;
        };
        let Ok(Ok(mut tcp)) = timeout(CONNECT, TcpStream::connect(service)).await else {
            return refuse(send, Refusal::ServiceDown).await;
        };
        tcp.set_nodelay(true)?;
        // Until both directions have ended in good order, closing the socket resets it, even if we are killed.
        SockRef::from(&tcp).set_linger(Some(Duration::ZERO))?;
        wire::write(send, &Answer::Ready).await?;
        let abandoned = send.stopped();
        let (mut from_service, mut to_service) = tcp.split();
        let both = async {
            tokio::try_join!(
                from_chunks(recv, &mut to_service),
                to_chunks(&mut from_service, send)
            )
        };
        tokio::select! {
            biased;
            ended = both => ended?,
            // After a half-close nothing reads the stream, so nothing else would notice.
            Err(_) | Ok(Some(_)) = abandoned => return Err(io::ErrorKind::ConnectionAborted.into()),
        };
        SockRef::from(&tcp).set_linger(None)
    }
}

impl Job {
    /// Joins a forwarded connection to a client's chunks, until both directions have ended.
    pub(crate) async fn carry(
        self,
        from_client: &mut (impl AsyncRead + Unpin),
        to_client: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<()> {
        let Self {
            line,
            mut send,
            mut recv,
            ..
        } = self;
        let up = async {
            chunks::relay(from_client, &mut send).await?;
            send.finish()?;
            // The session may close when this job lets go of it, and take unacknowledged bytes along.
            send.stopped().await?;
            // The client hangs up once it has read all, or else because it was killed.
            from_client.read(&mut [0]).await
        };
        let down = async {
            chunks::relay(&mut recv, to_client).await?;
            std::future::pending().await
        };
        let keep_alive = async {
            loop {
                sleep(IDLE / 12).await;
                poke(&line.connection);
            }
        };
        tokio::select! {
            ended = up => ended.map(drop),
            broken = down => broken,
            error = line.connection.closed() => Err(error.into()),
            never = keep_alive => never,
        }
    }
}

async fn from_chunks(from: &mut RecvStream, to: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
    loop {
        match chunks::read(from).await? {
            chunk if chunk.is_empty() => return to.shutdown().await,
            chunk => to.write_all(&chunk).await?,
        }
    }
}

async fn to_chunks(from: &mut (impl AsyncRead + Unpin), to: &mut SendStream) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER];
    loop {
        let length = from.read(&mut buffer).await?;
        chunks::write(to, &buffer[..length]).await?;
        if length == 0 {
            return Ok(());
        }
    }
}
