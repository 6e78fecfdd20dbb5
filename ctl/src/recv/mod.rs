//! `meshctl recv`: takes messages from the inbox. The daemon removes one only after it has been written out.

mod content;

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use mesh_control::{Envelope, Request};

use self::content::Content;
use crate::args::seconds;
use crate::client::{Client, Job, PROMPTLY, lost, write_chunk};
use crate::exit::bad_input;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Take this many messages [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Fail if they have not come within this many seconds; with --follow, end after this long with no message
    #[arg(long, value_name = "S", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Write only the message's bytes
    #[arg(long)]
    raw: bool,
    /// Keep taking messages as they come
    #[arg(long)]
    follow: bool,
}

pub(crate) fn run(client: &Client, args: &Args, json: bool) -> anyhow::Result<()> {
    if args.raw && json {
        return Err(bad_input(
            "--raw writes only the bytes, so it cannot go with --json; choose one",
        ));
    }
    let wanted = args.count.unwrap_or(if args.follow { u64::MAX } else { 1 });
    let mut since = Instant::now();
    for taken in 0..wanted {
        let wait = args
            .timeout
            .map(|timeout| timeout.saturating_sub(since.elapsed()));
        let wait_ms = wait.map(|wait| wait.as_millis() as u64);
        let mut job = client.start(&Request::Receive { wait_ms })?;
        match job.reply(wait.map_or(Duration::MAX, |wait| wait + PROMPTLY))? {
            Some(envelope) => take(job, &envelope, args.raw, json)?,
            None if args.follow && args.count.is_none() => break,
            None if taken == 0 => bail!("no message came within the timeout"),
            None => bail!("only {taken} of {wanted} messages came within the timeout"),
        }
        if args.follow {
            since = Instant::now();
        }
    }
    Ok(())
}

fn take(mut job: Job, envelope: &Envelope, raw: bool, json: bool) -> anyhow::Result<()> {
    if raw {
        read_body(&mut job, output::write)?;
    } else {
        let mut content = Content::new();
        let spool = "cannot hold the message in a temporary file; set TMPDIR, or use --raw";
        read_body(&mut job, |chunk| content.append(chunk).context(spool))?;
        match json {
            true => content.print_json(envelope)?,
            false => content.print(envelope)?,
        }
    }
    sync_output().context("cannot write the output")?;
    write_chunk(&job.writer()?, &[]).map_err(lost)?;
    Ok(job.reply(PROMPTLY)?)
}

/// Passes each chunk to `sink`, and succeeds if the daemon then vouches for them.
fn read_body(
    job: &mut Job,
    mut sink: impl FnMut(&[u8]) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    loop {
        match job.chunk().map_err(lost)? {
            chunk if chunk.is_empty() => return Ok(job.reply(PROMPTLY)?),
            chunk => sink(&chunk)?,
        }
    }
}

/// The inbox's copy is about to go, so a copy in a file must outlast a power cut too.
fn sync_output() -> io::Result<()> {
    let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    match output.metadata()?.is_file() {
        true => output.sync_data(),
        false => Ok(()),
    }
}
