//! `meshctl forward`: a loopback port whose connections lead to a service that another node exposes.
//!
//! A half-close is passed on as one. Any other ending resets the connection, so that the program at this end does
//! not take part of a stream for the whole.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use anyhow::Context;
use mesh_control::{MAX_CHUNK, Request};
use rustix::net::sockopt::set_socket_linger;
use serde_json::json;

use crate::args::{Destination, Scheme};
use crate::client::{Client, Job, write_chunk};
use crate::output::{self, PipeClosed};
use crate::patience::Patience;
use crate::probe::look_up;

/// How long a new connection waits for the mesh. It outlasts a repair and a restart of either daemon.
const OPENING: Duration = Duration::from_secs(15);
/// After a failed accept, which means that descriptors or threads have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The port to open on 127.0.0.1; 0 picks a free one
    local_port: u16,
    /// A node's address or name, and the port that it exposes
    #[arg(value_name = "DEST:PORT", value_parser = service)]
    service: (Destination, u16),
    #[command(flatten)]
    scheme: Scheme,
}

fn service(text: &str) -> anyhow::Result<(Destination, u16)> {
    let form = "write DEST:PORT, as in web:80";
    let (dest, port) = text.rsplit_once(':').context(form)?;
    Ok((dest.parse().context(form)?, port.parse().context(form)?))
}

pub(crate) fn run(client: &Client, args: &Args, json: bool) -> anyhow::Result<()> {
    let (dest, port) = &args.service;
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, args.local_port)).with_context(|| {
            format!(
                "cannot listen on port {}; choose another, or 0 for a free one",
                args.local_port
            )
        })?;
    // A daemon that is not running, or a misspelt name, is better told now than at the first connection.
    client.ask::<mesh_control::Status>(&Request::Status)?;
    let to = look_up(client, dest)?;
    let listen = listener.local_addr()?;
    let facts = json!({ "listen": listen, "to": to, "port": port });
    match output::show(json, &facts, |_| {
        format!("Forwarding {listen} to port {port} of {dest}.\n")
    }) {
        Err(error) if !error.is::<PipeClosed>() => return Err(error),
        _ => {}
    }
    thread::scope(|scope| {
        loop {
            let started = listener.accept().and_then(|(tcp, _)| {
                let serve = move || {
                    carry(client, args, &tcp)
                        .map_err(|error| output::note(format_args!("{error:#}")))
                };
                thread::Builder::new().spawn_scoped(scope, serve)
            });
            if let Err(error) = started {
                output::note(format_args!("cannot take a connection: {error}"));
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    })
}

fn carry(client: &Client, args: &Args, tcp: &TcpStream) -> anyhow::Result<()> {
    tcp.set_nodelay(true)?;
    set_socket_linger(tcp, Some(Duration::ZERO))?;
    let (dest, port) = &args.service;
    let opened = Patience::new(OPENING).retry(|patience| {
        let to = dest.resolve(client, patience.left())?;
        let mut job = client.start(&Request::Forward {
            to,
            via: args.scheme.via,
            port: *port,
        })?;
        job.reply_from(to, patience.left()).map(|()| job)
    });
    let mut job = opened.with_context(|| format!("cannot reach port {port} of {dest}"))?;
    let daemon = job.writer()?;
    let in_good_order = thread::scope(|scope| {
        // Each direction, on failing, wakes the other.
        let up = || upward(tcp, &daemon).inspect_err(|_| drop(daemon.shutdown(Shutdown::Both)));
        let up = thread::Builder::new().spawn_scoped(scope, up)?;
        let down = downward(&mut job, tcp).inspect_err(|_| {
            let _ = daemon.shutdown(Shutdown::Both);
            let _ = tcp.shutdown(Shutdown::Read);
        });
        io::Result::Ok(down.is_ok() & matches!(up.join(), Ok(Ok(()))))
    })?;
    if in_good_order {
        set_socket_linger(tcp, None)?;
    }
    Ok(())
}

fn upward(mut tcp: &TcpStream, daemon: &UnixStream) -> io::Result<()> {
    let mut buffer = vec![0; MAX_CHUNK];
    loop {
        let length = tcp.read(&mut buffer)?;
        write_chunk(daemon, &buffer[..length])?;
        if length == 0 {
            return Ok(());
        }
    }
}

fn downward(job: &mut Job, mut tcp: &TcpStream) -> io::Result<()> {
    loop {
        match job.chunk()? {
            chunk if chunk.is_empty() => return tcp.shutdown(Shutdown::Write),
            chunk => tcp.write_all(&chunk)?,
        }
    }
}
