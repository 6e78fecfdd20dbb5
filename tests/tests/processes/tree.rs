//! The trees among real daemons: a star outlives its hub, and then the heir.

use std::time::Instant;

use mesh_tests::{Daemon, Mesh, wait_for, wait_until};
use serde_json::Value;

fn star(nodes: usize, flags: &[&str]) -> Mesh {
    let links: Vec<_> = (1..nodes).map(|leaf| (leaf, 0)).collect();
    Mesh::settled(nodes, &links, |_| {
        flags.iter().map(ToString::to_string).collect()
    })
}

/// Waits until the will of `daemon` names this many neighbours, and gives the heir.
fn heir(daemon: &Daemon, holders: usize) -> String {
    wait_for("a whole will", || {
        let tree = daemon.json(&["tree"]);
        let will = tree["will"]
            .as_array()
            .filter(|will| will.len() == holders)?;
        let heir = will.iter().find(|portion| portion["duty"] == "heir")?;
        Some(heir["address"].as_str()?.into())
    })
}

/// All at once, each daemon sends a message to the next, and the last to the first.
fn pass_round(daemons: &[&Daemon], via: &str) {
    std::thread::scope(|scope| {
        for (from, to) in daemons.iter().zip(daemons.iter().cycle().skip(1)) {
            scope.spawn(move || from.deliver_to(to, &["--via", via]));
        }
    });
}

fn kinds_of_links(daemon: &Daemon) -> Vec<Value> {
    let peers = daemon.json(&["peers"]);
    let up = peers["peers"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|peer| peer["state"] == "up");
    up.map(|peer| peer["kind"].clone()).collect()
}

#[test]
fn a_star_of_ten_outlives_its_hub_and_then_the_heir() {
    let mut mesh = star(10, &[]);
    let heir = mesh.number(&heir(&mesh[0], 9));

    mesh[0].kill();
    let started = Instant::now();
    let leaves: Vec<_> = mesh[1..].iter().collect();
    pass_round(&leaves, "auto");
    let took = started.elapsed();
    println!("the leaves exchanged messages {took:.1?} after the hub died");
    wait_until("the will to be carried out", || {
        leaves
            .iter()
            .any(|leaf| leaf.metric("mesh_tree_heals_total") > 0.0)
    });
    pass_round(&leaves, "tree");
    assert!(
        leaves
            .iter()
            .all(|leaf| kinds_of_links(leaf).contains(&"healed".into()))
    );

    mesh[heir].kill();
    let rest: Vec<_> = (1..10)
        .filter(|&node| node != heir)
        .map(|node| &mesh[node])
        .collect();
    pass_round(&rest, "auto");
    pass_round(&rest, "tree");
}

#[test]
fn the_tree_is_drawn_with_the_will() {
    let mesh = star(4, &[]);
    let heir = heir(&mesh[0], 3);
    let output = mesh[0].ctl(&["tree"]).success();
    let text = output.text();
    let has_line = |parts: &[&str]| {
        text.lines()
            .any(|line| parts.iter().all(|part| line.contains(part)))
    };
    assert!(has_line(&["─", &heir, "child"]), "{text}");
    assert!(has_line(&[&heir, "heir"]), "{text}");
    assert!(has_line(&["this node"]), "{text}");
}
