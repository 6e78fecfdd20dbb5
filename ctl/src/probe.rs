//! `meshctl ping` and `meshctl trace`. Both send the router's probe, which records its way and is answered at once.

use std::thread::sleep;
use std::time::{Duration, Instant};

use mesh_control::{FailureKind, Reply, Request, Trace};
use mesh_proto::{Address, Via};
use serde::Serialize;

use crate::args::{Destination, Scheme, positive_seconds, seconds};
use crate::client::{Client, PROMPTLY};
use crate::output::{self, Table};
use crate::patience::Patience;

/// A trace that takes longer is taken for lost, and sent again.
const TRACE_WAIT: Duration = Duration::from_millis(1500);
/// Time for a name to be published, and for its dead claimants to be ruled out.
pub(crate) const LOOKUP: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct PingArgs {
    /// An address or a name
    dest: Destination,
    /// How many probes to send
    #[arg(long, value_name = "N", default_value = "4", value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    #[command(flatten)]
    scheme: Scheme,
    /// Seconds from one probe to the next
    #[arg(long, value_name = "S", default_value = "0.2", value_parser = seconds)]
    interval: Duration,
    /// Seconds to wait for each answer
    #[arg(long, value_name = "S", default_value = "2", value_parser = positive_seconds)]
    timeout: Duration,
}

#[derive(clap::Args)]
pub(crate) struct TraceArgs {
    /// An address or a name
    dest: Destination,
    #[command(flatten)]
    scheme: Scheme,
    /// Give up after this many seconds
    #[arg(long, value_name = "S", default_value = "5", value_parser = positive_seconds)]
    timeout: Duration,
}

#[derive(Serialize)]
struct Pings {
    to: Address,
    sent: u32,
    received: u32,
    /// The mean.
    rtt_ms: Option<f64>,
    min_ms: Option<f64>,
    max_ms: Option<f64>,
}

/// The address of `dest`, for a command with no patience of its own.
pub(crate) fn look_up(client: &Client, dest: &Destination) -> Reply<Address> {
    Patience::new(LOOKUP).retry(|patience| dest.resolve(client, patience.left()))
}

fn probe(client: &Client, to: Address, via: Via, wait: Duration) -> Reply<Trace> {
    let wait_ms = wait.as_millis() as u64;
    client
        .start(&Request::Trace { to, via, wait_ms })?
        .reply(wait + PROMPTLY)
}

pub(crate) fn ping(client: &Client, args: &PingArgs, json: bool) -> anyhow::Result<()> {
    let to = look_up(client, &args.dest)?;
    let (mut times, mut failure, mut due) = (Vec::new(), None, Instant::now());
    for number in 1..=args.count {
        sleep(due.saturating_duration_since(Instant::now()));
        due = Instant::now() + args.interval;
        let line = match probe(client, to, args.scheme.via, args.timeout) {
            Ok(Trace { path, via, rtt_ms }) => {
                times.push(rtt_ms);
                format!(
                    "{number}: {rtt_ms:.2} ms from {to}, {} by {via}\n",
                    hops(&path)
                )
            }
            Err(lost) if lost.kind == FailureKind::Transient => {
                failure = Some(lost);
                format!("{number}: lost\n")
            }
            Err(failure) => return Err(failure.into()),
        };
        if !json {
            output::print(&line)?;
        }
    }
    let mean = (!times.is_empty()).then(|| times.iter().sum::<f64>() / times.len() as f64);
    let pings = Pings {
        to,
        sent: args.count,
        received: times.len() as u32,
        rtt_ms: mean.map(|mean| (mean * 1000.0).round() / 1000.0),
        min_ms: times.iter().copied().reduce(f64::min),
        max_ms: times.iter().copied().reduce(f64::max),
    };
    let shown = output::show(json, &pings, summary);
    match failure {
        Some(failure) if times.is_empty() => Err(failure.into()),
        _ => shown,
    }
}

fn summary(pings: &Pings) -> String {
    let counts = format!("{} sent, {} received", pings.sent, pings.received);
    match (pings.min_ms, pings.rtt_ms, pings.max_ms) {
        (Some(min), Some(mean), Some(max)) => {
            format!("{counts}; min {min:.2}, mean {mean:.2}, max {max:.2} ms\n")
        }
        _ => counts + "\n",
    }
}

pub(crate) fn trace(client: &Client, args: &TraceArgs, json: bool) -> anyhow::Result<()> {
    let trace = Patience::new(args.timeout).retry(|patience| {
        let to = args.dest.resolve(client, patience.left())?;
        probe(client, to, args.scheme.via, patience.left().min(TRACE_WAIT))
    })?;
    output::show(json, &trace, |Trace { path, via, rtt_ms }| {
        let mut table = Table::new(&["HOP", "NODE"]);
        for (hop, node) in path.iter().enumerate() {
            table.row([hop.to_string(), node.to_string()]);
        }
        format!(
            "{table}{} by {via}, {rtt_ms:.2} ms there and back\n",
            hops(path)
        )
    })
}

fn hops(path: &[Address]) -> String {
    match path.len().saturating_sub(1) {
        1 => "1 hop".into(),
        hops => format!("{hops} hops"),
    }
}
