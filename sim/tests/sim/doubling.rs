//! The estimate of a map's doubling dimension, and its forecast of the hierarchy's tables.

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::doubling::Doubling;
use mesh_sim::network::Options;
use mesh_sim::study::Study;

fn estimate(spec: &str) -> Doubling {
    Doubling::estimate(&Map::generate(spec, 0).unwrap())
}

#[test]
fn the_dimension_of_a_lattice_is_near_its_own() {
    for (spec, dimension) in [
        ("line:2000", 1.0),
        ("grid:60x60", 2.0),
        ("grid:16x16x16", 3.0),
    ] {
        let found = estimate(spec);
        assert!((found.dimension - dimension).abs() < 0.7, "{spec}: {found}");
    }
}

#[test]
fn tables_pay_in_space_and_not_among_hubs() {
    for spec in ["line:500", "grid:32x32", "geo:2000"] {
        assert!(estimate(spec).pays, "{spec}");
    }
    for spec in ["star:500", "ba:2000", "gnp:1000", "grid:4x4", "line:2"] {
        assert!(!estimate(spec).pays, "{spec}");
    }
}

#[test]
fn the_forecast_is_within_a_quarter_of_the_tables_that_routers_build() {
    for spec in ["ring:300", "grid:20x20", "geo:400", "ba:150"] {
        let options = Options {
            via: Via::Hierarchy,
            ..Options::default()
        };
        let map = Map::generate(spec, 0).unwrap();
        let built = Study::run(&map, options, 1, &|_| {})
            .unwrap()
            .1
            .entries
            .mean;
        let forecast = estimate(spec).entries;
        assert!(
            (forecast / built - 1.0).abs() < 0.25,
            "{spec}: {forecast} for {built}"
        );
    }
}

#[test]
fn a_map_with_no_link_has_no_dimension() {
    let found = Doubling::estimate(&Map::from_edges(3, &[]));
    assert_eq!(
        (found.dimension, found.entries, found.pays),
        (0.0, 0.0, false)
    );
}
