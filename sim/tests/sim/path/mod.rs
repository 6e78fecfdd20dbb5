//! Explicit paths: how flows find them, tighten them and lose them.

mod grid;

use std::time::Duration;

use mesh_proto::{Event, PathSnapshot, PinError, Rung, Via};
use mesh_sim::Map;
use mesh_sim::experiment::Mobility;
use mesh_sim::map::DEFAULT_LATENCY;
use mesh_sim::network::{Network, Options};

const MOMENT: Duration = Duration::from_millis(100);

fn settled(map: &Map) -> Network {
    let mut net = Network::new(map, Options::default());
    net.settle().unwrap();
    net
}

fn generated(spec: &str) -> Network {
    settled(&Map::generate(spec, 0).unwrap())
}

fn try_pin(net: &mut Network, nodes: &[usize]) -> Result<(), PinError> {
    let addresses: Vec<_> = nodes.iter().map(|&node| net.address(node)).collect();
    let [_, relays @ .., target] = &addresses[..] else {
        panic!("no path")
    };
    (net.with_router(nodes[0], |router, now| {
        router.pin_path(now, *target, relays)
    }))
    .unwrap()
}

fn pin(net: &mut Network, nodes: &[usize]) {
    try_pin(net, nodes).unwrap();
}

/// The one path that `from` has.
fn snapshot(net: &Network, from: usize) -> Option<PathSnapshot> {
    net.router(from).paths().paths.pop()
}

fn nodes(net: &Network, from: usize) -> Vec<usize> {
    let path = snapshot(net, from)
        .into_iter()
        .flat_map(|snapshot| snapshot.path);
    path.map(|hop| net.node(hop).unwrap()).collect()
}

/// Sends ten packets a second, and gives how many were lost.
fn stream(net: &mut Network, from: usize, to: usize, seconds: usize) -> usize {
    let send = |_| {
        let probe = net.send(from, to, Via::Auto);
        net.run_for(MOMENT);
        probe
    };
    let sent: Vec<_> = (0..10 * seconds).map(send).collect();
    sent.into_iter()
        .filter(|&probe| !net.outcome(probe).delivered)
        .count()
}

fn warnings(net: &mut Network) -> Vec<(usize, String)> {
    let text = |(node, event)| match event {
        Event::Warning(text) => Some((node, text)),
        _ => None,
    };
    net.take_events().into_iter().filter_map(text).collect()
}

#[test]
fn a_lasting_flow_moves_to_a_path_and_an_idle_one_loses_it() {
    let mut net = generated("ring:12");
    net.probe(&[(0, 4)], Via::Auto);
    assert_eq!(snapshot(&net, 0), None);
    assert_eq!(stream(&mut net, 0, 4, 1), 0);
    assert_eq!(nodes(&net, 0), [0, 1, 2, 3, 4]);

    let target = net.address(4);
    net.with_router(0, |router, now| router.trace(now, target, Via::Auto));
    net.run_for(Duration::from_secs(121));
    assert!(matches!(
        net.take_events()[..],
        [(
            0,
            Event::Traced {
                via: Rung::Path,
                ..
            }
        )]
    ));
    assert_eq!(snapshot(&net, 0), None);
}

#[test]
fn a_flow_goes_round_a_break_and_comes_back_when_it_is_mended() {
    let mut net = generated("ring:12");
    stream(&mut net, 0, 4, 20);
    net.cut(2, 3);
    assert!(stream(&mut net, 0, 4, 10) <= 2);
    assert_eq!(nodes(&net, 0), [0, 11, 10, 9, 8, 7, 6, 5, 4]);
    net.mend(2, 3);
    assert_eq!(stream(&mut net, 0, 4, 30), 0);
    assert_eq!(nodes(&net, 0), [0, 1, 2, 3, 4]);
}

#[test]
fn a_reused_port_neither_misdelivers_nor_loops() {
    let mut net = settled(&Map::from_edges(
        5,
        &[(0, 1), (1, 2), (2, 3), (0, 4), (4, 2)],
    ));
    pin(&mut net, &[0, 1, 2, 3]);
    net.run_for(MOMENT);
    net.unlink(1, 2);
    net.run_for(MOMENT);
    net.link(1, 4, DEFAULT_LATENCY);
    net.run_for(MOMENT);
    let route = net.probe(&[(0, 3)], Via::Auto).remove(0);
    assert!(route.delivered && route.path.starts_with(&[0, 1, 4]) && route.path.ends_with(&[3]));
    assert_eq!(net.route(0, 3, Via::Auto).path.len(), 4);
}

#[test]
fn loops_and_detours_are_cut_from_a_pinned_path() {
    let mut edges: Vec<_> = (0..9).map(|node| (node, node + 1)).collect();
    edges.extend([(1, 10), (10, 5), (6, 9)]);
    let mut net = settled(&Map::from_edges(11, &edges));
    pin(&mut net, &[0, 1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    net.run_for(Duration::from_secs(1));
    assert_eq!(nodes(&net, 0), [0, 1, 10, 5, 6, 9]);
    assert_eq!(
        net.router(0).counters().total("mesh_path_hops_saved_total"),
        Some(6.0)
    );
}

#[test]
fn a_hub_finds_a_shortcut_past_the_links_that_it_lists() {
    let mut edges: Vec<_> = (1..100).map(|leaf| (0, leaf)).collect();
    edges.extend([(1, 100), (100, 101), (101, 102), (99, 102)]);
    let mut net = settled(&Map::from_edges(103, &edges));
    pin(&mut net, &[0, 1, 100, 101, 102]);
    pin(&mut net, &[102, 101, 100, 1, 0]);
    net.run_for(MOMENT);
    assert_eq!(
        [nodes(&net, 0), nodes(&net, 102)],
        [[0, 99, 102], [102, 99, 0]]
    );
}

#[test]
fn only_tightening_or_a_lasting_break_changes_a_pinned_path() {
    let mut net = generated("ring:12");
    let long_way = [0, 11, 10, 9, 8, 7, 6, 5, 4];
    pin(&mut net, &long_way);
    assert_eq!(stream(&mut net, 0, 4, 20), 0);
    assert_eq!(nodes(&net, 0), long_way);
    net.kill(8);
    assert!(stream(&mut net, 0, 4, 20) <= 2);
    assert_eq!(nodes(&net, 0), [0, 1, 2, 3, 4]);
    assert!(matches!(&warnings(&mut net)[..], [(0, text)] if text.contains("is broken")));
}

#[test]
fn a_pin_that_cannot_work_says_why() {
    let mut net = generated("line:5");
    assert_eq!(try_pin(&mut net, &[0, 1, 0]), Err(PinError::ToSelf));
    assert_eq!(
        try_pin(&mut net, &[0, 2, 3]),
        Err(PinError::NoLink(net.address(2)))
    );
    assert_eq!(
        try_pin(&mut net, &[0, 1].repeat(600)),
        Err(PinError::TooLong)
    );
    pin(&mut net, &[0, 1, 3, 4]);
    net.run_for(MOMENT);
    let gap = format!("{} has no link to {}", net.address(1), net.address(3));
    assert!(matches!(&warnings(&mut net)[..], [(0, text)] if text.contains(&gap)));
    assert_eq!(snapshot(&net, 0), None);
}

#[test]
fn a_path_follows_either_end_from_router_to_router() {
    let mut edges: Vec<_> = (0..7).map(|node| (node, node + 1)).collect();
    edges.extend([(8, 0), (9, 3)]);
    let mut net = settled(&Map::from_edges(10, &edges));
    pin(&mut net, &[8, 0, 1, 2, 3, 9]);
    for (end, old, new) in [(9, 3, 4), (9, 4, 5), (8, 0, 1), (8, 1, 2), (9, 5, 4)] {
        stream(&mut net, 8, 9, 1);
        net.cut(end, old);
        net.link(end, new, DEFAULT_LATENCY);
        assert!(stream(&mut net, 8, 9, 1) <= 3);
    }
    assert_eq!(nodes(&net, 8), [8, 2, 3, 4, 9]);
    assert!(snapshot(&net, 8).unwrap().pinned);
}

#[test]
fn flows_settle_on_nearly_shortest_paths() {
    for spec in ["ba:200", "geo:120"] {
        let mut net = generated(spec);
        let (graph, pairs) = (net.graph(), net.connected_pairs());
        let pairs: Vec<_> = pairs.into_iter().step_by(37).collect();
        let routes = net.routes(&pairs, Via::Auto);
        assert!(routes.iter().all(|route| route.delivered));
        let stretch = routes.iter().zip(&pairs).map(|(route, &(from, to))| {
            (route.path.len() - 1) as f64 / f64::from(graph.hops_from(from)[to].unwrap())
        });
        let mean = stretch.sum::<f64>() / pairs.len() as f64;
        assert!(mean <= 1.01, "{spec}: {mean}");
    }
}

#[test]
fn packets_arrive_while_every_node_moves() {
    let run = Mobility::run(50, 12, 1);
    assert!(run.links_broken > 100 && run.packets > 10_000, "{run:?}");
    assert!(run.delivered * 100 >= run.packets * 99, "{run:?}");
}
