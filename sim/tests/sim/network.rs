//! The simulator's own links and faults.

use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::{Network, Options};

fn pair() -> Network {
    let mut net = Network::new(&Map::from_edges(2, &[(0, 1)]), Options::default());
    net.settle().unwrap();
    net
}

#[test]
fn a_cut_link_carries_nothing_until_it_is_mended() {
    for silence in [Duration::from_millis(1), Duration::from_secs(100)] {
        let mut net = pair();
        net.cut(0, 1);
        assert!(!net.probe(&[(0, 1)], Via::Ring)[0].delivered);
        net.run_for(silence);
        net.mend(0, 1);
        net.settle().unwrap();
        assert_eq!(net.route(0, 1, Via::Ring).path, [0, 1]);
    }
}

#[test]
fn a_revived_node_keeps_its_address_and_its_links() {
    let mut net = pair();
    let address = net.address(1);
    net.kill(1);
    assert_eq!(net.connected_pairs(), []);
    net.revive(1);
    net.settle().unwrap();
    assert_eq!(net.router(1).address(), address);
    assert!(net.route(0, 1, Via::Auto).delivered);
}
