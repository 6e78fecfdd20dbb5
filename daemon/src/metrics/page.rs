//! Words the daemon's state for Prometheus.
//!
//! The page is built from snapshots at each scrape, so the data path touches no metric, and a link that has gone
//! leaves no series behind. A label's value is a constant or a neighbour's address.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};

use crate::daemon::Daemon;
use crate::node::{Peer, PeerState, Stats};

type Result<T = ()> = prometheus::Result<T>;

struct Page(Registry);

impl Page {
    /// Adds a series for each value of `label`. A name that ends in `_total` is a counter's.
    fn by(
        &self,
        name: &str,
        help: &str,
        label: Option<&str>,
        series: impl IntoIterator<Item = (impl AsRef<str>, f64)>,
    ) -> Result {
        let (options, labels) = (Opts::new(name, help), label.as_slice());
        if name.ends_with("_total") {
            let counter = CounterVec::new(options, labels)?;
            for (which, value) in series {
                counter
                    .with_label_values(&[which.as_ref()][..labels.len()])
                    .inc_by(value);
            }
            self.0.register(Box::new(counter))
        } else {
            let gauge = GaugeVec::new(options, labels)?;
            for (which, value) in series {
                gauge
                    .with_label_values(&[which.as_ref()][..labels.len()])
                    .set(value);
            }
            self.0.register(Box::new(gauge))
        }
    }

    fn one(&self, name: &str, help: &str, value: u64) -> Result {
        self.by(name, help, None, [("", value as f64)])
    }

    fn counts(&self, name: &str, help: &str, label: &str, counts: &[(&str, u64)]) -> Result {
        self.by(
            name,
            help,
            Some(label),
            counts.iter().map(|&(which, count)| (which, count as f64)),
        )
    }

    fn router(&self, counters: &mesh_proto::Counters) -> Result {
        for readings in counters.0.chunk_by(|a, b| a.name == b.name) {
            let first = &readings[0];
            let series = readings
                .iter()
                .map(|r| (r.label.unwrap_or_default().1, r.value));
            self.by(
                first.name,
                first.help,
                first.label.map(|(label, _)| label),
                series,
            )?;
        }
        Ok(())
    }

    fn links(&self, peers: &[Peer], stats: &Stats) -> Result {
        let states = [PeerState::Up, PeerState::Suspect, PeerState::Down];
        let count = |state| peers.iter().filter(|peer| peer.state == state).count() as u64;
        let states = states.map(|state| (state.into(), count(state)));
        self.counts(
            "mesh_links",
            "Links, and peers with none, by state.",
            "state",
            &states,
        )?;
        let rtts = peers
            .iter()
            .filter_map(|peer| Some((peer.address?.to_string(), peer.rtt_ms? / 1000.0)));
        self.by(
            "mesh_link_rtt_seconds",
            "The smoothed round trip to each neighbour.",
            Some("peer"),
            rtts,
        )?;
        self.one(
            "mesh_link_sent_bytes_total",
            "UDP payload sent on links.",
            stats.sent_bytes,
        )?;
        self.one(
            "mesh_link_received_bytes_total",
            "UDP payload received on links.",
            stats.received_bytes,
        )?;
        self.counts(
            "mesh_link_events_total",
            "What has happened to links.",
            "event",
            &stats.link_events,
        )?;
        self.counts(
            "mesh_daemon_packets_dropped_total",
            "Packets dropped outside the router.",
            "reason",
            &stats.drops,
        )?;
        let ip = [("sent", stats.ip_sent), ("received", stats.ip_received)];
        self.counts(
            "mesh_ip_packets_total",
            "IP packets through the interface.",
            "direction",
            &ip,
        )?;
        self.one(
            "mesh_cloned_keys",
            "Addresses under which two nodes have lately run at once.",
            stats.clones.len() as u64,
        )
    }
}

impl Daemon {
    pub(super) async fn metrics_page(&self) -> Result<String> {
        let core = self.queries.core();
        let counters = core.with_router(|router, _| router.counters()).await;
        let (peers, stats) = (core.peers().await, core.stats().await);
        let (warnings, inbox) = (self.warnings(&stats).await, self.inbox.usage());

        let page = Page(Registry::new());
        page.router(&counters)?;
        page.links(&peers, &stats)?;
        page.counts(
            "mesh_build_info",
            "The daemon's version.",
            "version",
            &[(env!("CARGO_PKG_VERSION"), 1)],
        )?;
        page.one(
            "mesh_uptime_seconds",
            "Time since the daemon started.",
            self.started.elapsed().as_secs(),
        )?;
        page.one(
            "mesh_warnings",
            "Warnings that `meshctl status` shows.",
            warnings.len() as u64,
        )?;
        page.one(
            "mesh_sessions",
            "End-to-end sessions that are open.",
            self.sessions.count() as u64,
        )?;
        page.one(
            "mesh_inbox_messages",
            "Messages waiting to be received.",
            inbox.messages,
        )?;
        page.one(
            "mesh_inbox_bytes",
            "Bytes stored or set aside in the inbox.",
            inbox.bytes,
        )?;
        page.one(
            "mesh_inbox_quota_bytes",
            "The most that the inbox may hold.",
            inbox.quota_bytes,
        )?;
        self.tally.register(&page.0)?;
        TextEncoder::new().encode_to_string(&page.0.gather())
    }
}
