//! Sends messages through meshd and shows its routing state.

#![allow(dead_code)]

mod exit;
mod map;
mod output;
mod sim;
mod testbed;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Sends messages through meshd and shows its routing state.
#[derive(Parser)]
#[command(version)]
struct Cli {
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
    /// Simulate a network map; needs no daemon
    Sim(sim::Args),
    /// Write a Compose testbed of a network map
    Testbed(testbed::Args),
}

fn main() -> ExitCode {
    exit::report(run(Cli::parse()))
}

fn run(cli: Cli) -> anyhow::Result<()> {
    let json = cli.json;
    match cli.command {
        Command::Status => output::show(json, &(), |()| String::new()),
        Command::Sim(args) => sim::run(&args, json),
        Command::Testbed(args) => testbed::run(&args, json),
    }
}
