//! The figures of a study. Their JSON form is what `meshctl sim --json` prints, so fields may only be added.

use std::time::Duration;

use mesh_proto::Via;
use serde::Serialize;

use super::Trip;
use crate::Map;
use crate::network::{Metric, Network, Options};

/// How a map routes from a cold start.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The scheme measured.
    pub via: Via,
    /// What counts as short.
    pub metric: Metric,
    /// The seed that gives these figures again.
    pub seed: u64,
    /// The map's nodes.
    pub nodes: usize,
    /// The map's links.
    pub links: usize,
    /// The map's connected components.
    pub components: usize,
    /// The virtual time until the last control frame arrived.
    pub converged_s: f64,
    /// What became of the packets.
    #[serde(flatten)]
    pub delivery: Delivery,
    /// The table entries of a node once settled, before any flow.
    pub entries: Entries,
    /// What a table with a route to every other node of the component would hold.
    pub full_table: Entries,
    /// The control bytes until settled, counted on each link that they crossed.
    pub control_bytes_per_node: f64,
}

/// What became of one packet for each of some pairs.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Delivery {
    /// The pairs tried.
    pub pairs: usize,
    /// Those whose packet arrived.
    pub delivered: usize,
    /// The stretch of those.
    pub stretch: Stretch,
}

/// The length of routes over that of shortest ones. All are `None` if no packet arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    /// The mean of the ratios.
    pub mean: Option<f64>,
    /// The least ratio that 99% of pairs do not exceed.
    pub p99: Option<f64>,
    /// The greatest ratio.
    pub max: Option<f64>,
}

/// The size of the nodes' tables.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Entries {
    /// The mean over all nodes.
    pub mean: f64,
    /// The largest.
    pub max: usize,
}

/// How a settled mesh bears faults. Only pairs that working links still join are counted.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FaultReport {
    /// The nodes that crashed for good.
    pub killed: usize,
    /// The links that fell silent for good.
    pub cut: usize,
    /// The crashes after which the node came back.
    pub churned: usize,
    /// The packets sent from the first fault until half a minute after the last.
    pub sent_during: usize,
    /// Those that arrived.
    pub delivered_during: usize,
    /// The time from the last fault until no more packets were lost, or `None` if that did not come.
    pub healed_s: Option<f64>,
    /// The time from the last fault until the last control frame.
    pub settled_s: f64,
    /// The control bytes from the first fault on, for each surviving node.
    pub control_bytes_per_node: f64,
    /// Fresh pairs, once all is quiet again.
    pub after: Delivery,
}

impl Report {
    pub(super) fn at_rest(
        map: &Map,
        options: &Options,
        network: &Network,
        converged: Duration,
    ) -> Self {
        let components = map.graph().components();
        let nodes = map.nodes.len();
        Self {
            via: options.via,
            metric: options.metric,
            seed: options.seed,
            nodes,
            links: map.links.len(),
            components: components.len(),
            converged_s: converged.as_secs_f64(),
            delivery: Delivery::default(),
            entries: Entries::of((0..nodes).map(|node| network.router(node).entries(options.via))),
            full_table: Entries::of(
                components
                    .iter()
                    .flat_map(|c| c.iter().map(|_| c.len() - 1)),
            ),
            control_bytes_per_node: network.control_bytes() as f64 / nodes as f64,
        }
    }
}

impl Delivery {
    /// Sums up some trips.
    pub fn of(trips: &[Trip]) -> Self {
        let mut ratios: Vec<_> = trips.iter().filter_map(|trip| trip.stretch).collect();
        ratios.sort_by(f64::total_cmp);
        let count = ratios.len();
        let rank = |percent: usize| {
            ratios
                .get((count * percent).div_ceil(100).checked_sub(1)?)
                .copied()
        };
        Self {
            pairs: trips.len(),
            delivered: count,
            stretch: Stretch {
                mean: (count > 0).then(|| ratios.iter().sum::<f64>() / count as f64),
                p99: rank(99),
                max: rank(100),
            },
        }
    }
}

impl Entries {
    fn of(sizes: impl Iterator<Item = usize>) -> Self {
        let sizes: Vec<_> = sizes.collect();
        Self {
            mean: sizes.iter().sum::<usize>() as f64 / sizes.len() as f64,
            max: sizes.into_iter().max().unwrap_or(0),
        }
    }
}
