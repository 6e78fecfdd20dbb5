//! That each scheme delivers every pair on real networks, within its stretch.

use mesh_proto::Via;
use mesh_sim::network::{Metric, Options};
use mesh_sim::study::{Report, Study};

use crate::{load, names};

const PAIRS: usize = 1000;

/// Runs each map whose name has `part` in it, and fails with all those that lose a packet or are not `good`.
fn check(part: &str, via: Via, metric: Metric, good: impl Fn(&Report) -> bool) {
    // Each GML file has a twin in GraphML.
    let chosen = |name: &String| name.contains(part) && !name.ends_with(".gml");
    let study = |name: String| {
        let options = Options {
            seed: 1,
            via,
            metric,
            ..Options::default()
        };
        let report = Study::run(&load(&name), options, PAIRS, &|_| {})
            .expect(&name)
            .1;
        (name, report)
    };
    let mut reports: Vec<_> = names().into_iter().filter(chosen).map(study).collect();
    assert!(!reports.is_empty(), "no map is called {part}");
    reports
        .retain(|(_, report)| report.delivery.delivered < report.delivery.pairs || !good(report));
    assert!(reports.is_empty(), "{reports:#?}");
}

fn mean(report: &Report) -> f64 {
    report.delivery.stretch.mean.unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn the_ring_alone_delivers_on_every_map() {
    check("", Via::Ring, Metric::Hops, |report| mean(report) <= 1.8);
}

#[test]
#[ignore = "needs ../shared"]
fn the_trees_alone_give_short_routes_on_every_map() {
    check("", Via::Tree, Metric::Hops, |report| mean(report) <= 1.08);
    check("rocketfuel", Via::Tree, Metric::Latency, |report| {
        mean(report) <= 1.10
    });
}

#[test]
#[ignore = "needs ../shared"]
fn the_hierarchy_alone_keeps_small_tables_on_long_haul_fibre() {
    check("Kdl", Via::Hierarchy, Metric::Hops, |report| {
        mean(report) <= 1.03 && report.entries.mean <= 150.0
    });
}

#[test]
#[ignore = "needs ../shared"]
fn flows_settle_on_nearly_shortest_paths_on_every_map() {
    check("", Via::Auto, Metric::Hops, |report| {
        mean(report) <= 1.03 && report.delivery.stretch.p99 <= Some(1.5)
    });
}
