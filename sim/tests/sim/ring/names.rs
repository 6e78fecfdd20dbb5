//! Names on the ring.

use std::time::Duration;

use mesh_proto::{Address, Event, Name, NameRecord};
use mesh_sim::Map;
use mesh_sim::network::Network;

use super::alone;

/// A grid in which each node in `claimants` is called "pump".
fn mesh(claimants: &[usize]) -> Network {
    let map = Map::generate("grid:4x4", 0).unwrap();
    let mut net = Network::with_configs(&map, alone(0), |node, config| {
        if claimants.contains(&node) {
            let seed = [node as u8; 32];
            let key = ed25519_dalek::SigningKey::from_bytes(&seed).verifying_key();
            config.address = Address::from_public_key(key.as_bytes());
            config.name = Some(NameRecord::sign(&"Pump".parse().unwrap(), &seed));
        }
    });
    net.run_for(Duration::from_secs(60));
    net
}

fn resolve(net: &mut Network, from: usize, name: &str) -> Vec<usize> {
    let name: Name = name.parse().unwrap();
    net.take_events();
    net.with_router(from, |router, now| router.resolve(now, &name));
    net.run_for(Duration::from_secs(1));
    let [(_, Event::Resolved { claimants, .. })] = &net.take_events()[..] else {
        panic!("no answer at {from}");
    };
    let mut nodes: Vec<_> = claimants.iter().map(|&c| net.node(c).unwrap()).collect();
    nodes.sort();
    nodes
}

#[test]
fn every_node_finds_every_claimant() {
    let mut net = mesh(&[3, 9]);
    for from in 0..16 {
        assert_eq!(resolve(&mut net, from, "PUMP"), [3, 9]);
        assert_eq!(resolve(&mut net, from, "valve"), [0; 0]);
    }
}

#[test]
fn a_name_outlives_any_node_that_holds_it() {
    for holder in 2..16 {
        let mut net = mesh(&[0]);
        net.stop(holder);
        net.run_for(Duration::from_secs(1));
        assert_eq!(resolve(&mut net, 1, "pump"), [0]);
    }
}

#[test]
fn a_lease_lasts_only_while_it_is_renewed() {
    let mut net = mesh(&[3, 9]);
    net.kill(3);
    net.run_for(Duration::from_secs(3000));
    assert_eq!(resolve(&mut net, 0, "pump"), [9]);
}
