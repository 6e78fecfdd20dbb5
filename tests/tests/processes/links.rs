//! Links: how they are made, lost and healed, and how many a node can take.

use mesh_tests::{Daemon, Launch, Mesh, Wire, run, wait_until};

fn events(daemon: &Daemon, event: &str) -> f64 {
    daemon.metric(&format!("mesh_link_events_total{{event=\"{event}\"}}"))
}

#[test]
fn two_nodes_that_dial_each_other_keep_one_link() {
    let mesh = Mesh::start(2, &[(0, 1), (1, 0)], |_| Vec::new());
    for daemon in mesh.iter() {
        wait_until("one link and nothing else", || {
            let peers = &daemon.json(&["peers"])["peers"];
            peers[0]["state"] == "up" && peers[0]["kind"] == "configured" && peers[1].is_null()
        });
    }
    mesh[0].deliver_to(&mesh[1], &[]);
    assert_eq!(events(&mesh[0], "up"), 1.0);
}

#[test]
fn a_silent_link_is_suspect_and_then_dead_and_returns_when_mended() {
    let listener = Daemon::start(&[]);
    let wire = Wire::to(&listener.endpoint());
    let dialler = Daemon::start(&["--peer", &wire.endpoint()]);
    dialler.deliver_to(&listener, &[]);
    wire.set_loss(100);
    dialler.ctl(&["ping", &listener.address, "--count=1", "--timeout=1"]);
    wait_until("the link's death", || events(&dialler, "dead") == 1.0);
    assert!(events(&dialler, "suspect") >= 1.0);
    wire.set_loss(0);
    dialler.deliver_to(&listener, &[]);
    assert_eq!(listener.metric("mesh_cloned_keys"), 0.0);
}

#[test]
fn a_peer_that_is_this_node_or_inside_the_overlay_is_refused_with_the_reason() {
    let mut launch = Launch::new(&[]);
    launch.flags = vec!["--peer".into(), launch.endpoint()];
    let daemon = launch.start();
    wait_until("the reason", || {
        daemon
            .json(&["peers"])
            .to_string()
            .contains("this node itself")
    });
    run(&mut Launch::new(&["--peer=[fd6d::1]:7000"]).command()).failure(2, "inside the overlay");
    run(&mut Launch::new(&["--peer=[fe80::1]:7000"]).command()).failure(2, "%eth0");
}

#[test]
fn the_leaves_of_a_star_outlive_its_hub_and_then_its_heir() {
    let spokes: Vec<_> = (1..10).map(|leaf| (leaf, 0)).collect();
    let mut mesh = Mesh::settled(10, &spokes, |_| Vec::new());
    for _ in 0..2 {
        let links = |node: &usize| mesh[*node].json(&["status"])["links"].as_u64();
        let hub = (0..mesh.len()).max_by_key(links).unwrap();
        wait_until("the hub's will", || {
            let portions = mesh[hub].json(&["tree"])["will"].as_array().unwrap().len();
            Some(portions as u64) == links(&hub)
        });
        drop(mesh.0.remove(hub));
        for (node, daemon) in mesh.iter().enumerate() {
            daemon.deliver_to(&mesh[(node + 1) % mesh.len()], &[]);
        }
        assert!(mesh[0].json(&["peers"]).to_string().contains("healed"));
    }
}

#[test]
fn a_hub_with_200_links_stays_small_and_answers() {
    let mut mesh = Mesh(vec![Daemon::start(&["--no-heal-dial"])]);
    let peer = format!("--peer={}", mesh[0].endpoint());
    // All on one machine and all at once, the leaves would leave the hub a two-hundredth of a processor.
    for leaves in 1..=200 {
        mesh.0.push(Daemon::start(&["--no-heal-dial", &peer]));
        mesh[0].wait_for_links(leaves);
    }
    let hub = &mesh[0];
    mesh[1].deliver_to(&mesh[200], &[]);
    assert!(hub.memory_kb("VmHWM") < 150_000);
}

#[test]
fn a_thousand_dials_with_a_wrong_secret_leave_a_node_small_quiet_and_in_service() {
    let with_secret = |secret: &str, flags: Vec<String>| {
        let mut launch = Launch::new(&[]);
        launch.flags = [
            flags,
            vec!["--secret-file".into(), launch.write("secret", secret)],
        ]
        .concat();
        launch.start()
    };
    const SECRET: &str = "the secret of the members";
    // One peer dials each of many ports, since it pauses between its dials to any one.
    let ports = (0..250)
        .map(|_| Launch::new(&[]).endpoint())
        .collect::<Vec<_>>();
    let each = |flag: &str| ports.iter().map(|port| format!("{flag}={port}")).collect();
    let node = with_secret(SECRET, each("--listen"));
    let _outsider = with_secret("a guess at that secret", each("--peer"));
    wait_until("1,000 refusals", || events(&node, "refused") >= 1_000.0);
    with_secret(SECRET, vec![format!("--peer={}", ports[0])]).deliver_to(&node, &[]);
    assert!(node.memory_kb("VmHWM") < 150_000);
    assert!(node.log().lines().count() < 10, "{}", node.log());
}

#[test]
fn traffic_goes_round_a_link_with_an_added_cost() {
    let mesh = Mesh::line(3);
    mesh[0]
        .ctl(&["peers", "add", &format!("{}+10", mesh[2].endpoint())])
        .success();
    mesh[0].wait_for_links(2);
    wait_until("the cheaper way", || {
        mesh[2].path_to(&mesh[0], "tree").len() == 3
    });
    mesh[0]
        .ctl(&["peers", "add", &mesh[2].endpoint()])
        .success();
    wait_until("the direct way", || {
        mesh[2].path_to(&mesh[0], "tree").len() == 2
    });
}
