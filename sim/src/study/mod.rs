//! Measures how a map routes: it settles a [`Network`], sends packets, and judges their ways against the shortest.
//!
//! The seed fixes every figure. None comes from the wall clock.

mod clusters;
mod faults;
mod pairs;
mod report;

use std::time::Duration;

use mesh_proto::Via;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub use self::clusters::HierarchyReport;
pub use self::faults::{Faults, Victims};
pub use self::report::{Delivery, Entries, FaultReport, Report, Stretch};
use crate::Map;
use crate::map::{DEFAULT_LATENCY, Graph};
use crate::network::{Metric, Network, Options, QUIET, Route, Unsettled};

/// Pairs whose packets are under way at once. It bounds memory, and paces the progress shown.
const BATCH: usize = 1000;
/// Keeps the choice of pairs and victims apart from the addresses and the map, which have the same seed.
const CHOICE_STREAM: u64 = 1;

/// How far a long job has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The routers are still talking. Nobody knows for how long.
    Settling {
        /// The virtual time since the start.
        now: Duration,
        /// The control bytes since the start.
        bytes: u64,
    },
    /// This many pairs are done, of that many.
    Routing(usize, usize),
    /// This many rounds of packets have been sent among faults, of that many.
    Disturbing(usize, usize),
}

/// The way that one pair's flow settled on.
#[derive(Clone, Debug, PartialEq)]
pub struct Trip {
    /// The sender.
    pub from: usize,
    /// The target.
    pub to: usize,
    /// The nodes that the packet was at.
    pub path: Vec<usize>,
    /// The length of the path over that of a shortest one, or `None` if the packet did not arrive.
    pub stretch: Option<f64>,
}

/// A settled network, to be asked questions.
pub struct Study<'a> {
    map: &'a Map,
    options: Options,
    network: Network,
    rng: ChaCha8Rng,
    watch: &'a dyn Fn(Progress),
}

impl<'a> Study<'a> {
    /// Starts every node of `map` at once, lets them settle, and routes up to `pairs` random pairs.
    pub fn run(
        map: &'a Map,
        options: Options,
        pairs: usize,
        watch: &'a dyn Fn(Progress),
    ) -> Result<(Self, Report, Vec<Trip>), Unsettled> {
        let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
        rng.set_stream(CHOICE_STREAM);
        let mut study = Self {
            map,
            network: Network::new(map, options.clone()),
            options,
            rng,
            watch,
        };
        let converged = study.settle()?;
        let mut report = Report::at_rest(map, &study.options, &study.network, converged);
        let trips = study.sample(pairs);
        report.delivery = Delivery::of(&trips);
        Ok((study, report, trips))
    }

    /// The routers, as they are now.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Routes these pairs, and gives their trips in ascending order of sender and target.
    pub fn trips(&mut self, pairs: &[(usize, usize)]) -> Vec<Trip> {
        let mut routes = Vec::with_capacity(pairs.len());
        for batch in pairs.chunks(BATCH) {
            (self.watch)(Progress::Routing(routes.len(), 2 * pairs.len()));
            let found = self.network.routes(batch, self.options.via);
            routes.extend(batch.iter().copied().zip(found));
            self.network.take_events();
        }
        routes.sort_by_key(|&(pair, _)| pair);
        let graph = self.network.graph();
        let mut trips = Vec::with_capacity(pairs.len());
        for from_one in routes.chunk_by(|a, b| a.0.0 == b.0.0) {
            (self.watch)(Progress::Routing(
                pairs.len() + trips.len(),
                2 * pairs.len(),
            ));
            let least = self.distances(&graph, from_one[0].0.0);
            for &(
                (from, to),
                Route {
                    delivered,
                    ref path,
                },
            ) in from_one
            {
                let least = least[to].filter(|_| delivered);
                trips.push(Trip {
                    from,
                    to,
                    stretch: least.map(|least| length(&graph, path).div_duration_f64(least)),
                    path: path.clone(),
                });
            }
        }
        trips
    }

    /// A shortest path that strays from `trip` as little as it easily can, or none if there is no way.
    pub fn shortest_beside(&self, trip: &Trip) -> Vec<usize> {
        let graph = self.network.graph();
        let left = self.distances(&graph, trip.to);
        let step = |&node: &usize| {
            let nearer = |&&(next, latency): &&(usize, Duration)| {
                left[next].map(|d| d + latency) == left[node]
            };
            let choices = graph.neighbours(node).iter().filter(nearer);
            choices
                .map(|&(next, _)| next)
                .max_by_key(|next| trip.path.contains(next))
        };
        std::iter::successors(left[trip.from].map(|_| trip.from), step).collect()
    }

    fn via(&self) -> Via {
        self.options.via
    }

    fn settle(&mut self) -> Result<Duration, Unsettled> {
        self.network.settle_with(QUIET, |network| {
            (self.watch)(Progress::Settling {
                now: network.now(),
                bytes: network.control_bytes(),
            });
        })
    }

    fn sample(&mut self, pairs: usize) -> Vec<Trip> {
        let pairs = pairs::sample(&self.network.graph(), pairs, &mut self.rng);
        self.trips(&pairs)
    }

    /// By hops every link has the default latency, and the faster search will do.
    fn distances(&self, graph: &Graph, from: usize) -> Vec<Option<Duration>> {
        match self.options.metric {
            Metric::Latency => graph.latencies_from(from),
            Metric::Hops => {
                let hops = graph.hops_from(from).into_iter();
                hops.map(|hops| Some(DEFAULT_LATENCY * hops?)).collect()
            }
        }
    }
}

/// A link that is no longer in the graph was a healing link, and those have the default latency.
fn length(graph: &Graph, path: &[usize]) -> Duration {
    let hops = path.windows(2).map(|hop| graph.latency(hop[0], hop[1]));
    hops.map(|latency| latency.unwrap_or(DEFAULT_LATENCY)).sum()
}
