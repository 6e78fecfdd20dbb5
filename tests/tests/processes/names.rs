//! Sending by name.

use std::fs;

use mesh_tests::{Daemon, Mesh, wait_until};

#[test]
fn a_node_rebuilt_with_a_new_key_gets_its_name_back() {
    let mut mesh = Mesh::line(4);
    mesh[0].json(&["send", "n3", "to the old one"]);
    let old = mesh[3].address.clone();
    mesh[3].kill();
    fs::remove_dir_all(mesh[3].launch.path("state")).unwrap();
    mesh[3].restart();
    assert_ne!(mesh[3].address, old);
    mesh[0].json(&["send", "n3", "to the new one"]);
    assert_eq!(mesh[3].json(&["recv"])["text"], "to the new one");
}

#[test]
fn a_name_that_two_live_nodes_claim_is_refused_with_both_addresses() {
    let mesh = Mesh::line(3);
    let mut rival = Daemon::start(&["--name=N2", "--peer", &mesh[1].endpoint()]);
    wait_until("both claims", || {
        mesh[0].ctl(&["trace", "n2"]).stderr.contains("ambiguous")
    });
    let refused = mesh[0].ctl(&["send", "n2", "x"]).failure(1, "ambiguous");
    refused
        .failure(1, &rival.address)
        .failure(1, &mesh[2].address);

    rival.launch.flags[0] = "--name=renamed".into();
    rival.restart();
    assert_eq!(mesh[0].json(&["send", "n2", "x"])["to"], mesh[2].address);
}

#[test]
fn a_name_outlives_whichever_node_held_it() {
    let links: Vec<_> = (1..8).map(|node| (node, 0)).collect();
    let mut mesh = Mesh::settled(8, &links, |node| vec![format!("--name=n{node}")]);
    while mesh.len() > 2 {
        mesh.0.pop().unwrap().stop();
        assert_eq!(mesh[0].json(&["send", "n1", "x"])["to"], mesh[1].address);
        assert_eq!(mesh[1].json(&["send", "n0", "x"])["to"], mesh[0].address);
    }
}
