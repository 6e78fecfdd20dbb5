//! Healing links: when they are dialled, what they hold together, and when they go.

use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::network::Network;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::{
    assert_delivers, assert_well_formed, degree, dialling, generate, heir, hub, random_tree,
    settled,
};
use crate::random::for_each_seed;

fn assert_whole(net: &Network, context: &str) {
    let live = net.live().len();
    assert_eq!(net.connected_pairs().len(), live * (live - 1), "{context}");
}

#[test]
fn idle_orphans_find_the_death_together() {
    for seed in 0..10 {
        let mut net = settled(&generate("star:10", seed), dialling(seed));
        let hub = hub(&net);
        net.kill(hub);
        let live = net.live();
        net.send(live[0], live[1], Via::Tree);
        // Finding a link dead takes 2.5 s here, so two in turn would take 5.
        net.run_for(Duration::from_millis(4200));
        assert_eq!(net.connected_pairs().len(), 9 * 8, "seed {seed}");
        assert_delivers(&mut net, &format!("seed {seed}"));
    }
}

#[test]
fn a_node_that_refuses_healing_dials_is_left_out_and_the_rest_link_up() {
    for shy in 1..8 {
        let mut net = Network::with_configs(&generate("star:8", 1), dialling(1), |node, config| {
            config.tree.as_mut().unwrap().heal_dial = node != shy;
        });
        net.settle().unwrap();
        net.stop(hub(&net));
        net.settle().unwrap();
        assert_eq!(degree(&net, shy), 0);
        assert_eq!(net.connected_pairs().len(), 6 * 5, "without {shy}");
    }
}

#[test]
fn healed_links_last_as_long_as_they_are_needed() {
    for seed in 0..6 {
        let map = random_tree(16, true, seed);
        let mut net = settled(&map, dialling(seed));
        let (hub, context) = (hub(&net), format!("seed {seed}"));
        net.kill(hub);
        net.run_for(Duration::from_secs(3600));
        assert_eq!(net.connected_pairs().len(), 15 * 14, "{context}");
        let healed = net.working_links().len();
        net.revive(hub);
        net.run_for(Duration::from_secs(20));
        assert_eq!(
            net.working_links().len(),
            healed + map.graph().neighbours(hub).len(),
            "{context}"
        );
        net.run_for(Duration::from_secs(300));
        assert_eq!(net.working_links().len(), map.links.len(), "{context}");
        assert_well_formed(&net, &context);
        assert_delivers(&mut net, &context);
    }
}

#[test]
fn a_mesh_outlives_heir_after_heir_whenever_they_die() {
    for_each_seed(40, |seed, rng| {
        let mut net = settled(&generate("star:10", seed), dialling(seed));
        let mut victim = hub(&net);
        while net.live().len() > 2 {
            let next = heir(&net, victim);
            net.stop(victim);
            // Around the moment at which the tree re-forms, as well as before and after it.
            let millis = [rng.random_range(300..9000), rng.random_range(5950..6150)];
            net.run_for(Duration::from_millis(*millis.choose(rng).unwrap()));
            assert_whole(&net, &format!("seed {seed}"));
            victim = next.unwrap_or_else(|| hub(&net));
        }
        net.settle().unwrap();
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn a_mesh_outlives_any_two_neighbours_that_die_together() {
    for_each_seed(60, |seed, rng| {
        let map = match seed % 4 {
            0 => generate("star:10", seed),
            kind => random_tree(14, kind > 1, seed),
        };
        let mut net = settled(&map, dialling(seed));
        let link = map.links.choose(rng).unwrap();
        net.kill(link.a);
        net.kill(link.b);
        net.run_for(Duration::from_secs(600));
        assert_whole(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn a_mesh_outlives_an_orphan_that_dies_while_the_will_is_carried_out() {
    for_each_seed(100, |seed, rng| {
        let mut net = settled(&generate("star:10", seed), dialling(seed));
        net.kill(hub(&net));
        let live = net.live();
        net.send(live[0], live[1], Via::Tree);
        net.run_for(Duration::from_millis(rng.random_range(0..5000)));
        // A will can cover a new link only once a message has crossed it.
        let mut links = 0;
        while std::mem::replace(&mut links, net.working_links().len()) != links {
            net.run_for(Duration::from_millis(10));
        }
        net.kill(*live.choose(rng).unwrap());
        net.run_for(Duration::from_secs(600));
        assert_whole(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn a_link_that_falls_silent_is_dialled_round_and_one_that_is_removed_is_not() {
    for (leaf, removed) in (1..6).flat_map(|leaf| [(leaf, false), (leaf, true)]) {
        let mut net = settled(&generate("star:6", 1), dialling(1));
        if removed {
            net.unlink(0, leaf)
        } else {
            net.cut(0, leaf)
        }
        net.settle().unwrap();
        assert_eq!(degree(&net, leaf) == 0, removed, "leaf {leaf}");
        assert_delivers(&mut net, &format!("leaf {leaf}"));
    }
}
