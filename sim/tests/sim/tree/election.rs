//! Roots, hold-downs and costs.

use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::{Network, Options};

use super::{alone, assert_delivers, assert_well_formed, generate, roots, settled, total};

const SECOND: Duration = Duration::from_secs(1);

/// A settled mesh, and its first tree's root, which is linked to one node alone: the second of the pair.
fn with_winner_at_the_edge(options: Options) -> (Network, usize, usize) {
    let map = generate("grid:4x4", options.seed);
    let mut net = settled(&map, options);
    let winner = roots(&net, 0)[0];
    let neighbours: Vec<_> = map
        .graph()
        .neighbours(winner)
        .iter()
        .map(|&(n, _)| n)
        .collect();
    neighbours[1..]
        .iter()
        .for_each(|&other| net.unlink(winner, other));
    net.settle().unwrap();
    assert_eq!(roots(&net, winner)[0], winner);
    (net, winner, neighbours[0])
}

/// The whole seconds until `node` takes `root` for the first tree's.
fn seconds_until_root(net: &mut Network, node: usize, root: usize) -> usize {
    let elected = |_: &usize| {
        net.run_for(SECOND);
        roots(net, node)[0] == root
    };
    (0..4000).find(elected).unwrap()
}

#[test]
fn a_cold_start_gives_shortest_path_trees_at_once_and_then_silence() {
    for (seed, spec) in (0..).zip(["line:1", "line:2", "grid:5x5", "ba:60", "geo:80", "ring:9"]) {
        let mut net = Network::new(&generate(spec, seed), alone(seed));
        assert!(net.settle().unwrap() < SECOND / 4, "{spec}");
        assert_well_formed(&net, spec);
        assert!(
            net.live()
                .into_iter()
                .all(|n| net.router(n).poll_timeout().is_none()),
            "{spec}"
        );
        assert_delivers(&mut net, spec);
    }
}

#[test]
fn a_dead_root_leaves_no_ghost() {
    for (seed, spec) in (0..).zip(["grid:12x12", "ba:150", "geo:150", "ring:40", "gnp:60"]) {
        let mut net = settled(&generate(spec, seed), alone(seed));
        let cold_start = net.control_bytes();
        roots(&net, 0).into_iter().for_each(|root| net.stop(root));
        assert!(net.settle().unwrap() < 8 * SECOND, "{spec}");
        assert!(
            net.control_bytes() < 4 * cold_start,
            "{spec}: {} after {cold_start}",
            net.control_bytes()
        );
        assert_well_formed(&net, spec);
    }
}

#[test]
fn a_newcomer_with_the_winning_key_waits_out_a_hold_down() {
    let map = generate("grid:4x4", 3);
    let winner = roots(&settled(&map, alone(3)), 0)[0];
    let mut net = Network::new(&map, alone(3));
    let links: Vec<_> = map
        .links
        .iter()
        .filter(|l| l.a == winner || l.b == winner)
        .collect();
    net.kill(winner);
    links.iter().for_each(|link| net.unlink(link.a, link.b));
    net.run_for(2 * 3600 * SECOND);
    net.revive(winner);
    links
        .iter()
        .for_each(|link| net.link(link.a, link.b, link.latency));
    assert_eq!(seconds_until_root(&mut net, (winner + 1) % 16, winner), 30);
}

#[test]
fn the_hold_down_doubles_with_each_flap_even_if_the_node_forgets() {
    for restarts in [false, true] {
        let (mut net, winner, neighbour) = with_winner_at_the_edge(alone(4));
        let waits = [(); 3].map(|()| {
            if restarts {
                net.stop(winner)
            } else {
                net.unlink(winner, neighbour)
            }
            net.run_for(10 * SECOND);
            if restarts {
                net.revive(winner)
            } else {
                net.link(winner, neighbour, Duration::ZERO)
            }
            seconds_until_root(&mut net, neighbour, winner)
        });
        assert_eq!(waits, [60, 120, 240], "restarts: {restarts}");
    }
}

#[test]
fn a_flapping_branch_does_not_displace_the_roots_of_the_rest() {
    for seed in 0..8 {
        let mut net = settled(&generate("line:12", seed), alone(seed));
        let flap = |net: &mut Network| {
            net.unlink(2, 3);
            net.run_for(10 * SECOND);
            net.link(2, 3, Duration::ZERO);
            net.run_for(10 * SECOND);
            net.router(8)
                .counters()
                .total("mesh_tree_root_changes_total")
        };
        let changes = flap(&mut net);
        assert!((0..10).all(|_| flap(&mut net) == changes), "seed {seed}");
    }
}

#[test]
fn others_deliver_while_the_winners_link_flaps() {
    for (seed, via, silent) in [
        (5, Via::Auto, true),
        (6, Via::Tree, true),
        (7, Via::Auto, false),
        (8, Via::Tree, false),
    ] {
        let (mut net, winner, neighbour) = with_winner_at_the_edge(Options {
            seed,
            ..Options::default()
        });
        let mut pairs = net.connected_pairs();
        pairs.retain(|&(a, b)| a != winner && b != winner);
        net.routes(&pairs, via);
        let mut pairs = pairs.iter().step_by(7).cycle();
        let mut probes = Vec::new();
        for flap in 0..24 {
            match (flap % 2, silent) {
                (0, true) => net.cut(winner, neighbour),
                (0, false) => net.unlink(winner, neighbour),
                _ => net.link(winner, neighbour, Duration::ZERO),
            }
            for &(a, b) in pairs.by_ref().take(500) {
                probes.push(net.send(a, b, via));
                net.run_for(SECOND / 100);
            }
        }
        net.run_for(SECOND);
        let lost = probes
            .iter()
            .filter(|&&probe| !net.outcome(probe).delivered)
            .count();
        println!(
            "via {via}, silent {silent}: lost {lost} of {}",
            probes.len()
        );
        assert!(
            lost * 1000 <= probes.len(),
            "via {via}, silent {silent}: lost {lost}"
        );
        assert_ne!(roots(&net, neighbour)[0], winner);
    }
}

#[test]
fn an_added_cost_moves_traffic_off_a_link() {
    let mut net = settled(&generate("ring:5", 1), alone(1));
    net.add_cost(0, 1, 10);
    net.settle().unwrap();
    assert_eq!(net.route(0, 1, Via::Tree).path, [0, 4, 3, 2, 1]);
    net.add_cost(0, 1, 0);
    net.settle().unwrap();
    assert_eq!(net.route(0, 1, Via::Tree).path, [0, 1]);
}

#[test]
fn a_last_resort_node_carries_transit_only_where_there_is_no_other_way() {
    for seed in 0..8 {
        let map: Map = generate("ring:7", seed);
        let mut net = Network::with_configs(&map, alone(seed), |node, config| {
            config.last_resort = node == 1
        });
        net.settle().unwrap();
        assert_eq!(
            net.route(0, 2, Via::Tree).path,
            [0, 6, 5, 4, 3, 2],
            "seed {seed}"
        );
        net.unlink(4, 5);
        net.settle().unwrap();
        assert_eq!(net.route(0, 2, Via::Tree).path, [0, 1, 2], "seed {seed}");
    }
}

#[test]
fn nodes_that_run_different_numbers_of_trees_still_deliver() {
    let mut net = Network::with_configs(&generate("grid:4x4", 1), alone(1), |node, config| {
        config.tree.as_mut().unwrap().count = 1 + node as u8 % 3 * 4;
    });
    net.settle().unwrap();
    assert!(total(&net, "mesh_tree_label_bytes") > 0.0);
    let pairs = net.connected_pairs();
    assert!(
        net.routes(&pairs, Via::Tree)
            .iter()
            .all(|route| route.delivered)
    );
}
