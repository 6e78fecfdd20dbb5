//! The trees' figures on the largest maps.

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::{Network, Options};
use mesh_sim::study::Study;

use crate::load;

fn alone() -> Options {
    Options {
        seed: 1,
        via: Via::Tree,
        ..Options::default()
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_label_on_the_as_map_averages_at_most_32_bytes() {
    let mut net = Network::new(&load("internet/as20000102.txt"), alone());
    net.settle().unwrap();
    let places = (0..net.size()).flat_map(|node| net.router(node).tree().trees);
    let sizes: Vec<_> = places.map(|place| place.label_bytes).collect();
    let mean = sizes.iter().sum::<usize>() as f64 / sizes.len() as f64;
    println!("mean {mean:.1} bytes, most {:?}", sizes.iter().max());
    assert!(!sizes.contains(&0));
    assert!(mean <= 32.0, "{mean}");
}

#[test]
#[ignore = "slow"]
fn the_trees_alone_give_short_routes_on_large_generated_maps() {
    for spec in ["grid:32x32", "geo:2000", "ba:10000"] {
        let map = Map::generate(spec, 1).unwrap();
        let delivery = Study::run(&map, alone(), 1000, &|_| {}).unwrap().1.delivery;
        assert_eq!(delivery.delivered, 1000, "{spec}");
        assert!(delivery.stretch.mean <= Some(1.08), "{spec}: {delivery:?}");
    }
}
