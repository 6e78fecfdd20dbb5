//! `meshd` as a process: its command line, its log, its limits and its exit status.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::{env, panic};

use clap::CommandFactory;
use mesh_proto::Address;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Config, Flags, Sources, secret};
use crate::state::{StateDir, read_key};
use crate::{daemon, resolver};

/// A DNS lookup may hold a thread for seconds, and the disk must still get one.
const MAX_WORKER_THREADS: usize = 64;

/// Why the process ends badly.
enum Fault {
    /// The user must change what they typed or the file that they named.
    BadInput(anyhow::Error),
    Failed(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Runs the daemon with the process's arguments and variables.
pub fn main() -> ExitCode {
    exit_on_panic();
    let sources = Sources {
        arguments: env::args_os().collect(),
        variables: env::vars_os().collect(),
    };
    let (status, error) = match run(sources) {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Fault::BadInput(error)) => (2, error),
        Err(Fault::Failed(error)) => (1, error),
    };
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    let _ = writeln!(
        io::stderr(),
        "meshd: {}",
        mesh_text::escape(&format!("{error:#}"))
    );
    ExitCode::from(status)
}

fn run(sources: Sources) -> Result<(), Fault> {
    let flags = sources.flags().map_err(Fault::BadInput)?;
    start_log(flags.log_level);
    sources.warn_of_misspellings();
    if let Some(folder) = &flags.generate_manuals {
        return Ok(mesh_control::manual::generate(Flags::command(), folder)?);
    }
    if let Some(path) = &flags.generate_secret {
        secret::generate(path)?;
        let _ = writeln!(
            io::stderr(),
            "Wrote {path:?}. Copy it to each node, and name it with --secret-file."
        );
        return Ok(());
    }
    let state_dir = flags.state_dir().map_err(Fault::BadInput)?;
    if flags.print_address {
        // Reading needs no lock, so this works beside a running daemon.
        let key = match read_key(&state_dir)? {
            Some(key) => key,
            None => StateDir::open(&state_dir)?.key()?,
        };
        return print(Address::from_public_key(key.verifying_key().as_bytes()));
    }
    let config = Config::new(flags).map_err(Fault::BadInput)?;
    if config.flags.check {
        return print("The settings are valid.");
    }

    allow_more_open_files();
    resolver::avoid_plug_ins();
    let state = StateDir::open(&state_dir)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(MAX_WORKER_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(daemon::run(sources, config, &state));
    // A worker may be stuck in DNS or still writing. Neither is waited for, so the lock must outlast them.
    std::mem::forget((runtime, state));
    Ok(outcome?)
}

fn print(line: impl std::fmt::Display) -> Result<(), Fault> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// tokio would catch a task's panic and carry on without the task. A supervisor can mend only a process that ends.
fn exit_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report(info);
        std::process::exit(1);
    }));
}

fn start_log(level: LevelFilter) {
    // Libraries would log for each bad packet, at the bidding of whoever sends them.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    let format = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    // The journal stamps each line itself. A terminal inherits the variable from a desktop that systemd started.
    let format = match env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal() {
        true => format.without_time().boxed(),
        false => format.boxed(),
    };
    tracing_subscriber::registry()
        .with(format)
        .with(ours)
        .init();
}

/// The usual soft limit of 1,024 is below what our own limits on clients and streams allow.
fn allow_more_open_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_in_any_task_ends_the_process() {
        const IN_CHILD: &str = "PANIC_IN_A_TASK";
        if env::var_os(IN_CHILD).is_some() {
            exit_on_panic();
            let runtime = tokio::runtime::Builder::new_current_thread()
                .build()
                .unwrap();
            let _ = runtime.block_on(runtime.spawn(async { panic!("a bug") }));
            return;
        }
        let child = std::process::Command::new(env::current_exe().unwrap())
            .args(["a_panic_in_any_task_ends_the_process", "--nocapture"])
            .env(IN_CHILD, "1")
            .output()
            .unwrap();
        assert_eq!(child.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&child.stderr).contains("a bug"));
    }
}
