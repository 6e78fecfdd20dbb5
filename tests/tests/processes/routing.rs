//! The ladder's rungs, in real daemons.

use std::time::Instant;

use mesh_tests::{Mesh, wait_until};
use serde_json::json;

use crate::{BRIEFLY, NOBODY};

#[test]
fn thirty_daemons_form_one_ring_and_deliver_on_it() {
    let links: Vec<_> = (1..30)
        .map(|node| (node, (node - 1) / 2))
        .chain([(15, 29), (20, 25)])
        .collect();
    let mesh = Mesh::start(30, &links, |_| vec![]);
    let start = Instant::now();
    mesh.wait_for_ring();
    println!(
        "one ring {:?} after the last daemon answered",
        start.elapsed()
    );
    for node in 0..30 {
        mesh[node].deliver_to(&mesh[(node + 11) % 30], &["--via=ring"]);
    }
}

#[test]
fn each_scheme_carries_probes_and_messages_by_itself() {
    let mesh = Mesh::settled(4, &[(0, 1), (1, 2), (2, 3)], |_| vec!["--hierarchy".into()]);
    let line: Vec<_> = mesh.iter().map(|node| node.address.clone()).collect();
    for via in ["ring", "tree", "hierarchy"] {
        assert_eq!(mesh[0].path_to(&mesh[3], via), line);
        assert_eq!(mesh[0].json(&["trace", &line[3], "--via", via])["via"], via);
        mesh[3].deliver_to(&mesh[0], &["--via", via]);
    }
    let pings = mesh[0].json(&["ping", &line[3], "--count=3", "--interval=0"]);
    assert_eq!((&pings["sent"], &pings["received"]), (&json!(3), &json!(3)));
    assert_eq!(
        mesh[0]
            .ctl(&["ping", NOBODY, "--count=1", "--json"])
            .failure(1, "no route")
            .json()["received"],
        0
    );
    for table in ["ring", "routes", "tree", "hierarchy", "paths"] {
        assert_ne!(mesh[1].ctl(&[table]).success().text(), "");
    }
}

#[test]
fn a_named_scheme_never_falls_back() {
    let flags = |node| Vec::from_iter((node != 1).then(|| "--hierarchy".into()));
    let mesh = Mesh::settled(3, &[(0, 1), (1, 2)], flags);
    let send = ["send", &mesh[2].address, "x", "--via=hierarchy", BRIEFLY];
    mesh[1].ctl(&send).failure(1, "needs --hierarchy");
    mesh[0].ctl(&send).failure(1, "was not delivered");
    mesh[0].deliver_to(&mesh[2], &[]);
}

#[test]
fn a_pinned_snake_through_eighteen_daemons_tightens_to_a_shortest_path() {
    let cell = |node: usize| [node % 3, node / 3 % 3, node / 9];
    let distance = |a, b| {
        (0..3)
            .map(|axis| cell(a)[axis].abs_diff(cell(b)[axis]))
            .sum::<usize>()
    };
    let pairs = (0..18).flat_map(|a| (0..a).map(move |b| (a, b)));
    let links: Vec<_> = pairs.filter(|&(a, b)| distance(a, b) == 1).collect();
    let mesh = Mesh::settled(18, &links, |node| {
        let [x, y, z] = cell(node);
        vec![format!("--cell={x},{y},{z}")]
    });
    let snake = [1, 2, 5, 4, 3, 6, 7, 8, 17, 16, 15, 12, 9, 10, 13, 14];
    let (source, target) = (&mesh[0], &mesh[11]);
    let mut pin = vec!["paths", "pin", &target.address];
    pin.extend(snake.map(|node| mesh[node].address.as_str()));
    assert_eq!(source.json(&pin)["pinned"], true);

    let mut sent = 0;
    wait_until("a shortest path", || {
        source.json(&["send", &target.address, &sent.to_string()]);
        sent += 1;
        source.path_to(target, "auto").len() == distance(0, 11) + 1
    });
    let paths = source.json(&["paths"]);
    let path = paths["paths"]
        .as_array()
        .unwrap()
        .iter()
        .find(|path| path["to"] == target.address)
        .unwrap();
    assert!(
        path["pinned"] == true && path["rounds"].as_u64().unwrap() > 0,
        "{path}"
    );
    for number in 0..sent {
        assert_eq!(
            target.json(&["recv", "--timeout=0"])["text"],
            number.to_string()
        );
    }
    source
        .ctl(&[
            "paths",
            "pin",
            &target.address,
            &mesh[1].address,
            &mesh[15].address,
        ])
        .failure(1, "link");
}

#[test]
fn a_running_node_changes_its_cell() {
    let node = mesh_tests::Daemon::start(&["--cell=1,2,3"]);
    assert_eq!(node.ctl(&["cell"]).text(), "1,2,3\n");
    assert_eq!(node.ctl(&["cell", "-1,0,0"]).text(), "-1,0,0\n");
    node.json(&["reload"]);
    assert_eq!(node.ctl(&["cell"]).text(), "-1,0,0\n");
    assert_eq!(node.json(&["cell", "--leave"]), json!({ "cell": null }));
}
