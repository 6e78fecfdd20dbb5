//! Testbeds made from maps, and their faults.

use mesh_tests::wait_until;

use crate::testbed::{Testbed, checkout};

#[test]
#[ignore = "needs Docker and ../shared"]
fn all_of_abilene_is_reached_before_and_after_a_cut() {
    let map = checkout().join("../shared/topologies/zoo/Abilene.graphml");
    let testbed = Testbed::up(2, &[map.to_str().unwrap()]);
    let nodes = testbed.nodes();
    assert_eq!(nodes.len(), 11);
    let hops = || testbed.path("new-york", "chicago", "auto").len() - 1;
    testbed.deliver_among(&nodes, "auto");
    assert_eq!(hops(), 1);

    testbed.script(&["cut", "new-york", "chicago"]).success();
    testbed.deliver_among(&nodes, "auto");
    assert!(hops() >= 4);

    testbed.script(&["mend", "chicago", "new-york"]).success();
    wait_until("the mended link to be used", || hops() == 1);
}

#[test]
#[ignore = "needs Docker"]
fn a_grid_carries_ip_and_its_hierarchy_outlives_a_centre() {
    let testbed = Testbed::up(3, &["grid:3x2", "--tun", "--hierarchy"]);
    let mut nodes = testbed.nodes();
    testbed.deliver_among(&nodes, "hierarchy");
    let ping = ["ping", "-c", "1", "-w", "20", &testbed.address("n5")];
    testbed.in_network_of("n0", &ping).success();

    nodes.sort_by_cached_key(|node| {
        testbed.json(node, &["hierarchy"])["level"]
            .as_u64()
            .unwrap()
    });
    let highest_centre = nodes.pop().unwrap();
    testbed.script(&["kill", &highest_centre]).success();
    testbed.deliver_among(&nodes, "hierarchy");
}
