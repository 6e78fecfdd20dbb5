//! The size of labels, and how few of them a join changes.

use std::time::Duration;

use mesh_proto::Locator;
use mesh_sim::network::Network;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{alone, generate, settled};

#[test]
fn a_label_has_logarithmically_many_light_edges() {
    for spec in ["grid:16x16", "ba:256", "line:256"] {
        let net = settled(&generate(spec, 1), alone(1));
        for place in net
            .live()
            .into_iter()
            .flat_map(|node| net.router(node).tree().trees)
        {
            let light_edges = place.label.unwrap().matches('/').count();
            assert!(light_edges as f64 <= 256_f64.log(1.5), "{spec}");
        }
    }
}

#[test]
fn a_joining_leaf_relabels_at_most_a_hundredth_of_the_mesh_in_the_median() {
    const NODES: usize = 1000;
    const JOINS: usize = 21;
    for spec in ["ba:1000", "grid:40x25"] {
        let mut map = generate(spec, 1);
        map.nodes.extend(generate("line:21", 1).nodes);
        let (mut net, mut rng) = (settled(&map, alone(1)), ChaCha8Rng::seed_from_u64(1));
        let locators = |net: &Network| {
            (0..NODES)
                .map(|n| net.router(n).locator())
                .collect::<Vec<Locator>>()
        };
        let mut changed: [usize; JOINS] = std::array::from_fn(|leaf| {
            let before = locators(&net);
            net.link(NODES + leaf, rng.random_range(0..NODES), Duration::ZERO);
            net.settle().unwrap();
            before
                .iter()
                .zip(locators(&net))
                .filter(|(old, new)| *old != new)
                .count()
        });
        changed.sort_unstable();
        println!("{spec}: nodes relabelled in any tree by each join: {changed:?}");
        assert!(changed[JOINS / 2] <= NODES / 100, "{spec}: {changed:?}");
    }
}
