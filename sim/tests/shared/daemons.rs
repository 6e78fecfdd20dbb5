//! That the simulator is truthful: given the same addresses, it ends as real daemons do.

use mesh_sim::Map;
use mesh_sim::network::{Network, Options};
use mesh_tests::{Mesh, wait_until};
use serde_json::{Value, json};

use crate::load;

/// All of a ring but its paths, since of two that are as short a node keeps the one that it hears of first.
fn contacts(ring: &Value) -> Value {
    let fingers = ring["fingers"].as_array().unwrap().iter();
    let fingers: Vec<_> = fingers.map(|finger| &finger["address"]).collect();
    json!([ring["successor"], ring["predecessor"], fingers])
}

fn compare(map: &Map) {
    let links: Vec<_> = map.links.iter().map(|link| (link.a, link.b)).collect();
    let mesh = Mesh::settled(map.nodes.len(), &links, |_| Vec::new());
    let mut network = Network::with_configs(map, Options::default(), |node, config| {
        config.address = mesh[node].address.parse().unwrap();
    });
    network.settle().unwrap();
    let simulated = (0..mesh.len()).map(|node| contacts(&json!(network.router(node).ring())));
    let simulated: Vec<_> = simulated.collect();
    wait_until(&format!("the daemons to hold {simulated:#?}"), || {
        let real = mesh.iter().map(|daemon| contacts(&daemon.json(&["ring"])));
        real.eq(simulated.iter().cloned())
    });
}

#[test]
#[ignore = "needs ../shared"]
fn real_and_simulated_rings_agree() {
    compare(&load("zoo/Abilene.graphml"));
    // On Abilene most nodes are fingers of all the others. Here a node must choose.
    compare(&Map::generate("grid:6x4", 1).unwrap());
}
