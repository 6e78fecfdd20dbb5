//! Admission, and changing a node while it runs.

use std::fs;
use std::process::Command;

use mesh_tests::{Daemon, Launch, Mesh, Signal, meshd, run, wait_until};

use crate::NOBODY;

#[track_caller]
fn wait_for_refusal(node: &Daemon, reason: &str) {
    wait_until(reason, || node.ctl(&["peers"]).text().contains(reason));
    assert_eq!(node.json(&["peers"])["peers"][0]["state"], "down");
    assert_eq!(node.json(&["status"])["links"], 0);
}

/// A daemon whose settings are in the file `meshd.toml` of its folder.
fn configured(settings: &str) -> Daemon {
    let mut launch = Launch::new(&[]);
    launch.flags = vec!["--config".into(), launch.write("meshd.toml", settings)];
    launch.start()
}

#[test]
fn a_wrong_secret_an_unlisted_key_and_a_wrong_pin_get_no_link() {
    let files = Launch::new(&[]);
    let [secret, wrong] = ["secret", "wrong"].map(|name| {
        run(Command::new(meshd())
            .arg("--generate-secret")
            .arg(files.path(name)))
        .success();
        format!("--secret-file={}", files.path(name).display())
    });
    let listed = Launch::new(&[&secret]);
    let hub = Daemon::start(&[&secret, "--allow", &listed.make_key()]);
    let peer = hub.endpoint();

    wait_for_refusal(&Daemon::start(&[&secret, "--peer", &peer]), "not allowed");
    let mut listed = listed;
    listed.flags = vec![wrong, format!("--peer={peer}")];
    let mut listed = listed.start();
    wait_for_refusal(&listed, "wrong secret");
    listed.launch.flags = vec![secret.clone(), format!("--peer={NOBODY}@{peer}")];
    listed.restart();
    wait_for_refusal(&listed, &hub.address);
    assert_eq!(hub.json(&["status"])["links"], 0);

    listed.launch.flags = vec![secret, format!("--peer={}@{peer}", hub.address)];
    listed.restart();
    listed.deliver_to(&hub, &[]);
}

#[test]
fn peers_are_added_and_removed() {
    let (a, b) = (Daemon::start(&[]), Daemon::start(&[]));
    a.ctl(&["peers", "add", "no-port"]).failure(2, "port");
    a.json(&["peers", "add", &b.endpoint()]);
    a.deliver_to(&b, &[]);
    assert_eq!(a.json(&["peers"])["peers"][0]["kind"], "configured");
    assert_eq!(b.json(&["peers"])["peers"][0]["kind"], "accepted");
    a.json(&["peers", "remove", &b.address]);
    b.wait_for_links(0);
    a.ctl(&["peers", "remove", &b.endpoint()])
        .failure(1, &b.endpoint());
}

#[test]
fn a_reload_applies_peers_costs_and_admission_and_a_bad_file_changes_nothing() {
    let (other, node) = (Daemon::start(&[]), configured("open = true"));
    let peer = other.endpoint();
    node.launch
        .write("meshd.toml", format!("open = true\npeer = ['{peer}']"));
    node.signal(Signal::HUP);
    node.wait_for_links(1);

    node.launch.write(
        "meshd.toml",
        format!("open = true\npeer = ['{peer}+7']\nname = 'new'"),
    );
    assert_eq!(node.json(&["reload"])["needs_restart"][0], "name");
    wait_until("the new cost", || {
        node.json(&["peers"])["peers"][0]["added_cost"] == 7
    });

    node.launch.write("meshd.toml", "open = true\npeer = [");
    node.ctl(&["reload"])
        .failure(2, "kept the old settings")
        .failure(2, "line 2");
    assert_eq!(node.metric(r#"mesh_reloads_total{outcome="refused"}"#), 1.0);
    node.deliver_to(&other, &[]);

    node.launch.write(
        "meshd.toml",
        format!("allow = ['{NOBODY}']\npeer = ['{peer}']"),
    );
    node.json(&["reload"]);
    assert_eq!(node.json(&["status"])["links"], 0);
    other.wait_for_links(0);
}

#[test]
fn a_reload_ends_the_sessions_of_a_node_that_is_no_longer_accepted() {
    let node = configured("open = true");
    let other = Daemon::start(&["--peer", &node.endpoint()]);
    other.deliver_to(&node, &[]);
    node.launch.write(
        "meshd.toml",
        format!("open = true\naccept-from = ['{NOBODY}']"),
    );
    node.json(&["reload"]);
    other
        .ctl(&["send", &node.address, "x"])
        .failure(1, "--accept-from");
}

#[test]
fn a_cloned_key_is_named_and_harms_no_other_node() {
    let mesh = Mesh::line(4);
    let clone = Launch::new(&["--peer", &mesh[0].endpoint()]);
    clone.make_key();
    fs::copy(
        mesh[3].launch.path("state/node.key"),
        clone.path("state/node.key"),
    )
    .unwrap();
    let clone = clone.start();
    let nodes = || mesh.iter().chain([&clone]);
    wait_until("a node to report the clone", || {
        nodes().any(|node| {
            let warnings = node.json(&["status"])["warnings"].to_string();
            warnings.contains(&clone.address)
                && node
                    .log()
                    .lines()
                    .any(|line| line.contains("WARN") && line.contains(&clone.address))
                && node.metric("mesh_ring_duplicate_key") + node.metric("mesh_cloned_keys") > 0.0
        })
    });
    mesh[0].deliver_to(&mesh[2], &[]);
    mesh[2].deliver_to(&mesh[0], &[]);
}

#[test]
fn a_frozen_node_returns_and_a_stopped_one_says_goodbye() {
    let mut mesh = Mesh::settled(3, &[(1, 0), (2, 1)], |_| vec!["--no-heal-dial".into()]);
    mesh[1].signal(Signal::STOP);
    wait_until("the link to die", || {
        mesh[0].ctl(&["ping", &mesh[2].address, "--count=1", "--timeout=0.2"]);
        !mesh[0].ctl(&["peers"]).text().contains("suspect")
            && mesh[0].json(&["status"])["links"] == 0
    });
    mesh[1].signal(Signal::CONT);
    mesh[0].deliver_to(&mesh[2], &[]);
    mesh[1].stop();
    wait_until("the goodbye", || {
        mesh[2].log().contains("the peer has stopped")
    });
}
