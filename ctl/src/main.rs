//! Sends messages through meshd and shows its routing state.

mod args;
mod client;
mod exit;
mod forward;
mod map;
mod operate;
mod output;
mod patience;
mod probe;
mod recv;
mod send;
mod show;
mod sim;
mod testbed;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use mesh_control::Request;

use crate::client::Client;

/// Sends messages through meshd and shows its routing state.
#[derive(Parser)]
#[command(version)]
struct Cli {
    /// The daemon's control socket [default: this user's daemon, else the system's]
    #[arg(long, global = true, value_name = "PATH", env = "MESH_SOCKET")]
    socket: Option<std::ffi::OsString>,
    /// Print one JSON object and nothing else
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show this node's health
    Status,
    /// Show links and why any is down, or add or remove a peer
    Peers {
        #[command(subcommand)]
        change: Option<operate::PeerChange>,
    },
    /// Send text, a file or stdin, and wait until the destination has stored it
    Send(send::Args),
    /// Take the oldest message from the inbox, waiting for one if need be
    Recv(recv::Args),
    /// Measure round trips to a node
    Ping(probe::PingArgs),
    /// Show the nodes that a packet crosses, and the rung that carries it
    Trace(probe::TraceArgs),
    /// Open a loopback port that leads to a service that a node exposes
    Forward(forward::Args),
    /// Show ring neighbours and fingers, with their paths
    Ring,
    /// Show the ring's path entries that are held here
    Routes,
    /// Show this node's place in each spanning tree
    Tree,
    /// Show this node's cluster address and table
    Hierarchy,
    /// Show the explicit paths in use, or pin one
    Paths {
        #[command(subcommand)]
        change: Option<operate::PathChange>,
    },
    /// Show or change this router's cell in the virtual grid
    Cell(operate::CellArgs),
    /// Make the daemon read its settings again
    Reload,
    /// Simulate a network map; needs no daemon
    Sim(sim::Args),
    /// Write a Compose testbed of a network map
    Testbed(testbed::Args),
    /// Write man pages and shell completions to a folder
    #[command(hide = true)]
    GenerateManuals { dir: PathBuf },
}

fn main() -> ExitCode {
    exit::report(run(Cli::parse()))
}

fn run(
    Cli {
        socket,
        json,
        command,
    }: Cli,
) -> anyhow::Result<()> {
    let client = &Client::new(socket.filter(|path| !path.is_empty()).map(PathBuf::from));
    match command {
        Command::Status => client.show(&Request::Status, json, show::status::render),
        Command::Peers { change: None } => client.show(&Request::Peers, json, show::peers::render),
        Command::Peers {
            change: Some(change),
        } => operate::peers(client, change, json),
        Command::Send(args) => send::run(client, &args, json),
        Command::Recv(args) => recv::run(client, &args, json),
        Command::Ping(args) => probe::ping(client, &args, json),
        Command::Trace(args) => probe::trace(client, &args, json),
        Command::Forward(args) => forward::run(client, &args, json),
        Command::Ring => client.show(&Request::Ring, json, show::ring::render),
        Command::Routes => client.show(&Request::Routes, json, show::ring::render_routes),
        Command::Tree => client.show(&Request::Tree, json, show::tree::render),
        Command::Hierarchy => client.show(&Request::Hierarchy, json, show::hierarchy::render),
        Command::Paths { change: None } => client.show(&Request::Paths, json, show::paths::render),
        Command::Paths {
            change: Some(change),
        } => operate::paths(client, change, json),
        Command::Cell(args) => operate::cell(client, &args, json),
        Command::Reload => operate::reload(client, json),
        Command::Sim(args) => sim::run(&args, json),
        Command::Testbed(args) => testbed::run(&args, json),
        Command::GenerateManuals { dir } => {
            Ok(mesh_control::manual::generate(Cli::command(), &dir)?)
        }
    }
}
