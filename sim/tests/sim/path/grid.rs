//! The grid rules, in real routers and in the paper's own experiment.

use std::time::Duration;

use mesh_proto::Direction::{self, Down, Left, Right, Top, Up};
use mesh_proto::{Cell, GridUpdate, Via};
use mesh_sim::Map;
use mesh_sim::experiment::Walks;
use mesh_sim::network::{Metric, Network, Options};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::{MOMENT, nodes, pin, settled, snapshot, stream, warnings};
use crate::random::for_each_seed;

fn after(cell: [i32; 3], direction: Direction) -> [i32; 3] {
    std::array::from_fn(|axis| cell[axis] + direction.step()[axis])
}

fn node_at(map: &Map, cell: [i32; 3]) -> usize {
    map.nodes
        .iter()
        .position(|node| node.cell == Some(cell))
        .unwrap()
}

fn follow(map: &Map, start: [i32; 3], directions: &[Direction]) -> Vec<usize> {
    let cells = directions.iter().scan(start, |cell, &direction| {
        *cell = after(*cell, direction);
        Some(*cell)
    });
    [start]
        .into_iter()
        .chain(cells)
        .map(|cell| node_at(map, cell))
        .collect()
}

fn applied(net: &Network, node: usize, rule: &str) -> f64 {
    let counters = net.router(node).counters();
    counters
        .labelled("mesh_path_rules_applied_total", rule)
        .unwrap()
}

#[test]
fn the_papers_example_converges_as_in_its_figure() {
    let map = Map::generate("grid:4x4x2", 0).unwrap();
    let mut net = settled(&map);
    let walk = follow(
        &map,
        [1, 0, 0],
        &[Right, Right, Up, Top, Down, Left, Up, Up, Left, Down],
    );
    pin(&mut net, &walk);
    let mut forms = Vec::new();
    net.settle_with(MOMENT, |net| forms.push(nodes(net, walk[0])))
        .unwrap();
    forms.dedup();
    // ZigZag at the first and seventh relays, and V-Shift at the fourth.
    let second = [Right, Up, Right, Down, Top, Left, Up, Left, Up, Down];
    assert_eq!(
        forms[1..3],
        [walk.clone(), follow(&map, [1, 0, 0], &second)]
    );
    assert_eq!(forms.last(), Some(&follow(&map, [1, 0, 0], &[Up, Top])));
    assert_eq!(applied(&net, walk[0], "general"), 0.0);
}

#[test]
fn updates_in_any_order_keep_a_walk_connected_and_end_at_the_manhattan_distance() {
    for_each_seed(300, |_, rng| {
        let steps = rng.random_range(1..80);
        let mut walk: Vec<_> = (0..steps)
            .map(|_| *Direction::ALL.choose(rng).unwrap())
            .collect();
        let end = |walk: &[Direction]| walk.iter().copied().fold([0; 3], after);
        let target = end(&walk);
        loop {
            let update =
                |i: usize| GridUpdate::at(i, 0, walk[i - 1], walk[i], walk.get(i + 1).copied());
            let updates: Vec<_> = (1..walk.len()).filter_map(update).collect();
            let Some(update) = updates.choose(rng).cloned() else {
                break;
            };
            walk.splice(update.hops, update.with);
            assert_eq!(end(&walk), target);
        }
        assert_eq!(walk.len() as i32, target.map(i32::abs).iter().sum::<i32>());
    });
}

/// Every link has its own delay, so that packets and trials overtake each other, but all cost the same.
#[test]
fn a_pinned_walk_carries_every_packet_while_the_rules_make_it_shortest() {
    for_each_seed(25, |seed, rng| {
        let mut map = Map::generate("grid:3x3x3", 0).unwrap();
        for link in &mut map.links {
            link.latency = Duration::from_micros(rng.random_range(50..1400));
        }
        let options = Options {
            seed,
            metric: Metric::Latency,
            ..Options::default()
        };
        let mut net = Network::new(&map, options);
        net.settle().unwrap();
        let (graph, mut walk) = (map.graph(), vec![rng.random_range(0..27)]);
        while walk.len() < 30 || walk[0] == walk[walk.len() - 1] {
            walk.push(
                graph
                    .neighbours(walk[walk.len() - 1])
                    .choose(rng)
                    .unwrap()
                    .0,
            );
        }
        let (from, to) = (walk[0], walk[walk.len() - 1]);
        pin(&mut net, &walk);
        let mut sent = Vec::new();
        for _ in 0..400 {
            sent.push(net.send(from, to, Via::Auto));
            net.run_for(Duration::from_millis(5));
            assert!(
                nodes(&net, from)
                    .windows(2)
                    .all(|hop| graph.latency(hop[0], hop[1]).is_some())
            );
        }
        net.run_for(MOMENT);
        assert!(sent.iter().all(|&probe| net.outcome(probe).delivered));
        assert_eq!(
            Some(nodes(&net, from).len() as u32 - 1),
            graph.hops_from(from)[to]
        );
        assert_eq!(applied(&net, from, "general"), 0.0);
    });
}

#[test]
fn a_flow_outlasts_loss_and_a_crash_while_it_tightens() {
    let map = Map::generate("grid:4x4x2", 0).unwrap();
    let walk = follow(
        &map,
        [0; 3],
        &[Top, Up, Up, Up, Right, Right, Right, Down, Down, Down],
    );
    for (seed, &relay) in walk[1..10].iter().enumerate() {
        let mut net = Network::new(
            &map,
            Options {
                seed: seed as u64,
                loss: 0.01,
                ..Options::default()
            },
        );
        net.settle().unwrap();
        pin(&mut net, &walk);
        net.run_for(Duration::from_millis(30));
        net.kill(relay);
        assert!(stream(&mut net, walk[0], walk[10], 20) < 25);
        assert_eq!(nodes(&net, walk[0]).len(), 5, "{relay}");
    }
}

#[test]
fn a_missing_cell_blocks_only_the_rules_that_need_it() {
    let map = Map::generate("grid:4x3", 0).unwrap();
    let mut net = Network::new(&map, Options::default());
    net.stop(node_at(&map, [1, 1, 0]));
    net.settle().unwrap();
    let walk = follow(&map, [0; 3], &[Right, Right, Right, Up, Up]);
    pin(&mut net, &walk);
    net.run_for(Duration::from_secs(1));
    assert_eq!(
        nodes(&net, walk[0]),
        follow(&map, [0; 3], &[Right, Right, Up, Right, Up])
    );
    assert_eq!(warnings(&mut net), []);
}

#[test]
fn wrong_cells_get_a_warning_and_the_general_tightening() {
    let map = Map::generate("grid:2x2", 0).unwrap();
    let walk = follow(&map, [0; 3], &[Up, Right, Down]);
    for (cell, complaint) in [
        ([0, 0, 0], "claims this node's cell"),
        ([5, 5, 5], "not adjacent"),
        ([1, 0, 0], "both claim"),
    ] {
        let mut net = settled(&map);
        net.with_router(walk[1], |router, now| {
            router.set_cell(now, Some(Cell(cell)))
        });
        net.settle().unwrap();
        let said = warnings(&mut net);
        assert!(
            said.iter()
                .any(|(node, text)| *node == walk[0] && text.contains(complaint)),
            "{said:?}"
        );
        pin(&mut net, &walk);
        net.run_for(MOMENT);
        assert_eq!(snapshot(&net, walk[0]).unwrap().path.len(), 2);
        assert_eq!(applied(&net, walk[0], "general"), 1.0);
    }
}

#[test]
fn random_walks_take_fewer_rounds_than_in_the_paper() {
    for (steps, walks, table_1) in [
        (1_000, 20, 409.53),
        (5_000, 5, 1_987.61),
        (10_000, 2, 3_949.31),
    ] {
        let run = Walks::run(steps, walks, 1);
        assert!(run.rounds <= table_1 && run.shortest == walks, "{run:?}");
    }
}
