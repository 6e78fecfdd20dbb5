//! `meshctl send`: offers one message under one id, again and again, until the destination has stored it.

pub(crate) mod body;

use std::ffi::OsString;
use std::io;
use std::net::Shutdown;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use mesh_control::{Failure, MAX_CHUNK, MAX_ID, Reply, Request, SendStep};
use mesh_proto::Address;
use serde::Serialize;

use self::body::Body;
use crate::args::{Destination, Scheme, positive_seconds};
use crate::client::{Client, Job, write_chunk};
use crate::output;
use crate::patience::Patience;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An address or a name
    dest: Destination,
    /// The message [default: stdin]
    text: Option<OsString>,
    /// Send this file, of up to 1 GiB
    #[arg(long, value_name = "F", conflicts_with = "text")]
    file: Option<PathBuf>,
    #[command(flatten)]
    scheme: Scheme,
    /// Give up after this many seconds with no progress
    #[arg(long, value_name = "S", default_value = "30", value_parser = positive_seconds)]
    timeout: Duration,
    /// Sending again with the same id stores no second copy [default: random]
    #[arg(long, value_parser = id)]
    id: Option<String>,
}

fn id(text: &str) -> Result<String, String> {
    match (1..=MAX_ID).contains(&text.len()) {
        true => Ok(text.into()),
        false => Err(format!("an id is 1 to {MAX_ID} bytes")),
    }
}

#[derive(Serialize)]
struct Report {
    delivered: bool,
    bytes: u64,
    id: String,
    to: Option<Address>,
    /// The destination had it already, from this command's earlier attempt or from another command.
    duplicate: bool,
    may_have_arrived: bool,
    error: Option<String>,
}

struct Sending<'a> {
    client: &'a Client,
    args: &'a Args,
    body: Body,
    bar: ProgressBar,
    report: Report,
}

pub(crate) fn run(client: &Client, args: &Args, json: bool) -> anyhow::Result<()> {
    let body = match &args.text {
        Some(text) => Body::text(text.clone().into_vec()),
        None => Body::open(args.file.as_deref())?,
    };
    let report = Report {
        delivered: false,
        bytes: body.bytes,
        id: args
            .id
            .clone()
            .unwrap_or_else(|| format!("{:032x}", rand::random::<u128>())),
        to: None,
        duplicate: false,
        may_have_arrived: false,
        error: None,
    };
    let mut sending = Sending {
        client,
        args,
        bar: progress_bar(body.bytes)?,
        body,
        report,
    };
    let outcome = Patience::new(args.timeout).retry(|patience| sending.attempt(patience));
    sending.bar.finish_and_clear();

    let mut report = sending.report;
    let Err(mut failure) = outcome else {
        (report.delivered, report.may_have_arrived) = (true, true);
        return output::show(json, &report, |report| match report.duplicate {
            true => format!("{} already has this message.\n", args.dest),
            false => format!("Delivered {} bytes to {}.\n", report.bytes, args.dest),
        });
    };
    if json {
        report.error = Some(failure.to_string());
        // The exit status must tell of the failure even if nobody reads this.
        let _ = output::print_json(&report);
    }
    failure.message += &match report.may_have_arrived {
        true => format!(
            ". The message may have arrived; send it again with --id {} to store no second copy",
            report.id
        ),
        false => ". The message was not delivered".into(),
    };
    Err(failure.into())
}

/// It shows only on a terminal, and only for a message of several chunks.
fn progress_bar(bytes: u64) -> anyhow::Result<ProgressBar> {
    if bytes <= MAX_CHUNK as u64 {
        return Ok(ProgressBar::hidden());
    }
    let style = ProgressStyle::with_template(
        "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left",
    )?;
    Ok(ProgressBar::new(bytes).with_style(style))
}

impl Sending<'_> {
    fn attempt(&mut self, patience: &mut Patience) -> Reply<()> {
        let to = self.args.dest.resolve(self.client, patience.left())?;
        self.report.to = Some(to);
        let (via, id, bytes) = (
            self.args.scheme.via,
            self.report.id.clone(),
            self.body.bytes,
        );
        let mut job = self.client.start(&Request::Send { to, via, id, bytes })?;
        if let SendStep::Duplicate { checksum } = job.reply_from(to, patience.left())? {
            return self.compare(to, checksum);
        }
        self.bar.reset();
        let writer = job.writer()?;
        let (stored, uploaded) = thread::scope(|scope| {
            let upload = scope.spawn(|| upload(&self.body, &writer));
            let stored = self.watch(&mut job, patience);
            // The upload may be blocked on a daemon that no longer reads.
            let _ = writer.shutdown(Shutdown::Both);
            (stored, upload.join().unwrap_or(Ok(true)))
        });
        let whole = uploaded.map_err(unreadable)?;
        // A refusal is the destination's own word that it did not store the message.
        let refused = stored
            .as_ref()
            .is_err_and(|failure| failure.kind != mesh_control::FailureKind::Transient);
        self.report.may_have_arrived |= whole && !refused;
        stored
    }

    fn watch(&self, job: &mut Job, patience: &mut Patience) -> Reply<()> {
        loop {
            match job.reply_from(&self.args.dest, patience.left())? {
                SendStep::Received(bytes) => self.bar.set_position(bytes),
                SendStep::Stored => return Ok(()),
                step => {
                    return Err(Failure::refused(format!(
                        "meshd answered {step:?} out of turn"
                    )));
                }
            }
            patience.progress();
        }
    }

    /// Exit status 0 promises that these bytes are stored, not merely some under the same id.
    fn compare(&mut self, to: Address, stored: u32) -> Reply<()> {
        if self.body.checksum().map_err(unreadable)? != stored {
            let id = &self.report.id;
            return Err(Failure::refused(format!(
                "{to} already had a different message with the id {id}; choose another --id"
            )));
        }
        self.report.duplicate = true;
        Ok(())
    }
}

/// Whether all of `body` was handed over, with its end mark.
fn upload(body: &Body, to: &UnixStream) -> io::Result<bool> {
    for chunk in body.chunks() {
        let chunk = chunk.inspect_err(|_| drop(to.shutdown(Shutdown::Both)))?;
        if write_chunk(to, &chunk).is_err() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn unreadable(error: io::Error) -> Failure {
    Failure::refused(format!("cannot read the file: {error}"))
}
