//! What earlier releases promised. A fixture may gain lines, and never loses or changes one.

use std::collections::BTreeSet;
use std::process::Command;

use mesh_tests::{Launch, Mesh, run, wait_until};
use serde_json::Value;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures");

#[track_caller]
fn assert_kept(promised: &str, present: &BTreeSet<String>) {
    let missing: Vec<_> = promised
        .lines()
        .filter(|line| !present.contains(*line))
        .collect();
    let all = present.iter().cloned().collect::<Vec<_>>().join("\n");
    assert!(missing.is_empty(), "gone: {missing:#?}\npresent:\n{all}");
}

/// Adds a line such as `peers.peers[].state string` for each plain value.
fn list_fields(path: String, value: &Value, fields: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(object) => {
            return object
                .iter()
                .for_each(|(key, value)| list_fields(format!("{path}.{key}"), value, fields));
        }
        Value::Array(items) => {
            items
                .iter()
                .for_each(|item| list_fields(format!("{path}[]"), item, fields));
            "list"
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    fields.insert(format!("{path} {kind}"));
}

#[test]
fn json_fields_keep_their_names_and_types() {
    let flags = |node| vec![format!("--name=n{node}"), "--hierarchy".into()];
    let mesh = Mesh::settled(3, &[(0, 1), (1, 2)], flags);
    mesh[0].path_to(&mesh[2], "hierarchy");
    wait_until("a will", || mesh[1].json(&["tree"])["will"][0].is_object());
    let mut fields = BTreeSet::new();
    let commands = [
        "status",
        "peers",
        "send n0 x",
        "recv",
        "ping n2 --count=1",
        "trace n2",
        "paths pin n2 n1",
        "paths",
        "ring",
        "routes",
        "tree",
        "hierarchy",
        "reload",
    ];
    for command in commands {
        let words: Vec<_> = command.split(' ').collect();
        let name = if words.contains(&"pin") {
            "pin"
        } else {
            words[0]
        };
        // Which node is a root, or at the end of a path, depends on the keys.
        let nodes = if ["routes", "tree"].contains(&name) {
            &mesh[..]
        } else {
            &mesh[..1]
        };
        nodes
            .iter()
            .for_each(|node| list_fields(name.into(), &node.json(&words), &mut fields));
    }
    assert_kept(include_str!("../../fixtures/json-fields.txt"), &fields);
}

#[test]
fn metrics_keep_their_names_types_and_labels() {
    let mesh = Mesh::settled(2, &[(0, 1)], |_| vec!["--hierarchy".into()]);
    wait_until("a round trip", || {
        mesh[0].json(&["peers"])["peers"][0]["rtt_ms"].is_number()
    });
    assert_eq!(mesh[0].http_get("/healthz"), "ok\n");
    let page = mesh[0].http_get("/metrics");
    let lines = page.lines().filter(|line| !line.starts_with("# HELP"));
    let series = lines.map(|line| match line.strip_prefix("# TYPE ") {
        Some(name_and_type) => name_and_type.into(),
        None => line.split(['=', ' ']).next().unwrap().replace('{', " by "),
    });
    let series: BTreeSet<String> = series.collect();
    assert!(series.iter().all(|line| line.starts_with("mesh_")));
    assert_kept(include_str!("../../fixtures/metrics.txt"), &series);
}

/// The folder holds the key whose seed is all zeros, two waiting messages, and the id of one that was received.
#[test]
fn a_state_folder_of_format_1_is_still_read() {
    let launch = Launch::new(&[]);
    run(Command::new("cp")
        .args(["-R", &format!("{FIXTURES}/state-1")])
        .arg(launch.path("state")))
    .success();
    let node = launch.start();
    assert_eq!(node.address, "fd6d:139e:3940:e64b:5491:7220:88d9:a0d7");
    assert_eq!(
        node.json(&["send", &node.address, "taken", "--id=one"])["duplicate"],
        true
    );
    let first = node.json(&["recv"]);
    assert!(
        first["id"] == "two" && first["text"] == "waiting" && first["from"] == node.address,
        "{first}"
    );
    assert_eq!(node.ctl(&["recv", "--raw"]).stdout, b"\xff\0");
    assert_eq!(node.json(&["status"])["inbox"]["messages"], 0);
}
