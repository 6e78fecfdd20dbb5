//! The hierarchy, between real daemons.

use mesh_tests::{Daemon, Mesh, wait_until};
use serde_json::Value;

/// Wider than the default reach, so that some packets must be steered by a cluster's centre.
const RING: usize = 14;

fn centres(daemon: &Daemon) -> Vec<Value> {
    daemon.json(&["hierarchy"])["address"]
        .as_array()
        .unwrap()
        .clone()
}

/// Waits until every address ends at the same live node, and gives that node's number.
fn wait_for_root(mesh: &Mesh) -> usize {
    let mut root = None;
    wait_until("one root", || {
        let tops: Vec<_> = mesh
            .iter()
            .map(|daemon| centres(daemon).pop().unwrap())
            .collect();
        root = mesh
            .iter()
            .position(|daemon| tops.iter().all(|top| *top == daemon.address));
        root.is_some()
    });
    root.unwrap()
}

#[test]
fn messages_go_by_the_hierarchy_before_and_after_its_root_is_killed() {
    let links: Vec<_> = (0..RING).map(|node| (node, (node + 1) % RING)).collect();
    // A healing link would close the ring again, and spare the tables most of their mending.
    let flags = |_| vec!["--hierarchy".into(), "--no-heal-dial".into()];
    let mut mesh = Mesh::settled(RING, &links, flags);
    let root = wait_for_root(&mesh);
    // The root is first, so the rest will be a line when it has gone.
    mesh.rotate_left(root);
    for (from, to) in [(1, RING - 1), (RING - 1, 1), (2, 2 + RING / 2)] {
        mesh[from].deliver_to(&mesh[to], &["--via", "hierarchy"]);
    }

    drop(mesh.0.remove(0));
    let (first, last) = (&mesh[0], &mesh[RING - 2]);
    first.deliver_to(last, &["--via", "hierarchy"]);
    last.deliver_to(first, &["--via", "hierarchy"]);
    wait_for_root(&mesh);
    let line: Vec<_> = mesh.iter().map(|daemon| daemon.address.clone()).collect();
    assert_eq!(first.path_to(last, "hierarchy"), line);
    wait_until("a table smaller than the mesh", || {
        first.metric(r#"mesh_table_entries{table="hierarchy"}"#) < (RING - 2) as f64
    });
}

#[test]
fn a_capped_table_is_shown_and_a_node_with_it_off_is_still_reached() {
    let flags = |node| match node {
        0 => vec!["--hierarchy-max-entries=1".into()],
        3 => vec![],
        _ => vec!["--hierarchy-stretch=0.5".into()],
    };
    let mesh = Mesh::settled(4, &[(1, 0), (2, 0), (3, 0)], flags);
    let shown = |node: usize, command| mesh[node].ctl(&[command]).success().text().to_owned();
    wait_until("the cap to show", || shown(0, "status").contains("capped"));
    assert!(shown(0, "hierarchy").contains("the table is capped"));
    assert_eq!(mesh[0].metric("mesh_hierarchy_capped"), 1.0);
    assert!(shown(1, "hierarchy").contains(&mesh[0].address));
    assert_eq!(mesh[1].json(&["hierarchy"])["stretch_bound"], 1.5);
    assert!(shown(3, "hierarchy").contains("The hierarchy is off"));
    for (from, to) in [(1, 2), (2, 3), (3, 1)] {
        mesh[from].deliver_to(&mesh[to], &[]);
    }
}
