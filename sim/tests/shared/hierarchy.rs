//! The hierarchy's tables on maps too large for the quick tests.

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::Options;
use mesh_sim::study::Study;

/// The mean entries on a map whose pairs must all be delivered, on routes within 3% of shortest in the mean.
fn entries(spec: &str) -> f64 {
    let options = Options {
        seed: 1,
        via: Via::Hierarchy,
        ..Options::default()
    };
    let map = Map::generate(spec, 1).unwrap();
    let report = Study::run(&map, options, 1000, &|_| {}).unwrap().1;
    assert_eq!(report.delivery.delivered, 1000, "{spec}");
    assert!(report.delivery.stretch.mean <= Some(1.03), "{report:#?}");
    report.entries.mean
}

#[test]
#[ignore = "slow"]
fn tables_are_small_on_a_geometric_map() {
    let entries = entries("geo:2000");
    assert!(entries <= 200.0, "{entries}");
}

#[test]
#[ignore = "slow"]
fn ten_times_the_nodes_of_a_grid_at_most_double_the_tables() {
    let (small, large) = (entries("grid:32x32"), entries("grid:100x100"));
    assert!(
        large <= 300.0 && large <= 2.0 * small,
        "{small}, then {large}"
    );
}
