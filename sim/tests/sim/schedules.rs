//! Random schedules of faults, under traffic, with every scheme on.

use std::time::Duration;

use mesh_proto::{HierarchyConfig, Via};
use mesh_sim::network::{Network, Options};
use rand::Rng;

use crate::hierarchy::invariants::assert_sound;
use crate::random::{connected_map, disturb, for_each_seed};
use crate::ring::DIGEST;
use crate::ring::invariants::{
    assert_all_deliver, assert_best_fingers, assert_no_orphans, assert_one_ring,
};
use crate::tree::assert_well_formed;

#[test]
fn any_schedule_ends_with_every_invariant_and_every_pair_delivering() {
    for_each_seed(200, |seed, rng| {
        let map = connected_map(rng, 16);
        let dialling = rng.random();
        let options = Options {
            seed,

            hierarchy: Some(HierarchyConfig::default()),
            dialling,
            ..Options::default()
        };
        let mut net = Network::new(&map, options);
        let flows = [(); 4].map(|()| [(); 2].map(|()| rng.random_range(0..net.size())));
        net.run_for(Duration::from_millis(10u64.pow(rng.random_range(1..6))));
        for _ in 0..rng.random_range(1..10) {
            for [from, to] in flows.repeat(2) {
                net.send(from, to, Via::Auto);
            }
            disturb(&mut net, &map, rng);
        }
        net.settle().unwrap();
        assert_one_ring(&net);
        assert_no_orphans(&net);
        assert_all_deliver(&mut net, Via::Auto);

        net.run_for(DIGEST);
        net.settle().unwrap();
        assert_best_fingers(&net);
        // Trees avoid healing links, so with those they are not shortest.
        if !dialling {
            assert_well_formed(&net, "at the end");
        }
        assert_sound(&net);
        for via in [Via::Ring, Via::Tree, Via::Hierarchy] {
            assert_all_deliver(&mut net, via);
        }
    });
}
