//! What sessions, the inbox and the control socket count as they go.

use std::time::Duration;

use prometheus::{Histogram, HistogramOpts, IntCounterVec, Opts, Registry, exponential_buckets};
use strum::VariantNames;

/// A limit or a rule that turned something away.
#[derive(Clone, Copy, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Limit {
    AcceptFrom,
    Handshakes,
    Sessions,
    Streams,
    IpDials,
    Inbox,
    InboxSender,
    ControlClients,
    MetricsClients,
}

/// What became of a message that was offered to this node.
#[derive(Clone, Copy, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Outcome {
    Stored,
    Duplicate,
    Refused,
}

pub(crate) struct Tally {
    limits: IntCounterVec,
    received: IntCounterVec,
    reloads: IntCounterVec,
    delivery: Histogram,
}

impl Tally {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let delivery = HistogramOpts::new(
            "mesh_message_delivery_seconds",
            "Time from offering a message to hearing that its destination has stored it.",
        );
        Ok(Self {
            limits: counter(
                "mesh_service_limit_hits_total",
                "Times that a session, a message or a client was turned away.",
                ("limit", Limit::VARIANTS),
            )?,
            received: counter(
                "mesh_messages_received_total",
                "Messages offered to this node.",
                ("outcome", Outcome::VARIANTS),
            )?,
            reloads: counter(
                "mesh_reloads_total",
                "Times that the settings were read again.",
                ("outcome", &["applied", "refused"]),
            )?,
            // From a millisecond, for a line of text on a LAN, to the four minutes of a large file.
            delivery: Histogram::with_opts(delivery.buckets(exponential_buckets(0.001, 4.0, 10)?))?,
        })
    }

    pub(crate) fn limited(&self, limit: Limit) {
        self.limits.with_label_values(&[<&str>::from(limit)]).inc();
    }

    pub(crate) fn received(&self, outcome: Outcome) {
        self.received
            .with_label_values(&[<&str>::from(outcome)])
            .inc();
    }

    pub(crate) fn reloaded(&self, applied: bool) {
        let outcome = if applied { "applied" } else { "refused" };
        self.reloads.with_label_values(&[outcome]).inc();
    }

    pub(crate) fn delivered(&self, took: Duration) {
        self.delivery.observe(took.as_secs_f64());
    }

    pub(super) fn register(&self, registry: &Registry) -> prometheus::Result<()> {
        for counter in [&self.limits, &self.received, &self.reloads] {
            registry.register(Box::new(counter.clone()))?;
        }
        registry.register(Box::new(self.delivery.clone()))
    }
}

/// Every series exists from the start, or `increase()` would miss its first rise.
fn counter(
    name: &str,
    help: &str,
    (label, values): (&str, &[&str]),
) -> prometheus::Result<IntCounterVec> {
    let counter = IntCounterVec::new(Opts::new(name, help), &[label])?;
    for value in values {
        counter.with_label_values(&[value]);
    }
    Ok(counter)
}
