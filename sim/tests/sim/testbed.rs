//! The Compose projects that maps become.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use mesh_sim::Map;
use mesh_sim::testbed::{Options, Testbed};
use yaml_rust2::{Yaml, YamlLoader};

fn compose(map: &Map, options: Options) -> Yaml {
    let [(_, text), ..] = Testbed::new(map, options).unwrap().files();
    YamlLoader::load_from_str(&text).unwrap().remove(0)
}

fn keys(mapping: &Yaml) -> Vec<&str> {
    let keys = mapping.as_hash().unwrap().keys();
    keys.map(|key| key.as_str().unwrap()).collect()
}

fn flags<'a>(compose: &'a Yaml, service: &str, prefix: &str) -> Vec<&'a str> {
    let command = compose["services"][service]["command"].as_vec().unwrap();
    command
        .iter()
        .filter_map(|flag| flag.as_str()?.strip_prefix(prefix))
        .collect()
}

fn labelled(labels: &[&str]) -> Map {
    let mut map = Map::generate(&format!("line:{}", labels.len()), 1).unwrap();
    for (node, &label) in map.nodes.iter_mut().zip(labels) {
        node.label = Some(label.into());
    }
    map
}

#[test]
fn the_checked_in_testbed_is_the_generators_output() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let map = Map::load(&root.join("deploy/testbed.dot"), 1).unwrap().map;
    for (name, text) in Testbed::new(&map, Options::default()).unwrap().files() {
        assert!(
            fs::read_to_string(root.join(name)).unwrap() == text,
            "{name} is stale; run: meshctl testbed deploy/testbed.dot --out ."
        );
    }
}

#[test]
fn any_labels_become_safe_and_distinct_names() {
    let long = "Long ".repeat(30);
    let cases = [
        ("New York", "new-york"),
        ("Köln", "koln"),
        ("<b>&\"$(x)", "b-x"),
        ("a\n  privileged: true", "a-privileged-true"),
        ("None", "none"),
        ("none", "none-3"),
        ("None 2", "none-2"),
        ("Prometheus", "prometheus-2"),
        ("10.0.0.1", "n10-0-0-1"),
        ("${}", "n9"),
        ("null", "null"),
        ("true", "true"),
        (&long, "long-long-long-long-long-long-lo"),
    ];
    let compose = compose(&labelled(&cases.map(|case| case.0)), Options::default());
    let expected: Vec<_> = cases
        .iter()
        .map(|case| case.1)
        .chain(["prometheus"])
        .collect();
    assert_eq!(keys(&compose["services"]), expected);
}

#[test]
fn a_node_dials_its_neighbours_and_no_others() {
    let map = Map::generate("gnp:100", 1).unwrap();
    let compose = compose(&map, Options::default());
    let addresses =
        |node: usize, flag| BTreeSet::from_iter(flags(&compose, &format!("n{node}"), flag));
    let listening: Vec<_> = (0..100).map(|node| addresses(node, "--listen=")).collect();
    let graph = map.graph();
    for a in 0..100 {
        let peers = addresses(a, "--peer=");
        let dialled = (0..100).filter(|&b| !listening[b].is_disjoint(&peers));
        assert!(dialled.eq(graph.neighbours(a).iter().map(|&(b, _)| b)));
    }
}

#[test]
fn a_full_mesh_has_a_subnet_for_every_link() {
    let edges: Vec<_> = (0..100).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let compose = compose(&Map::from_edges(100, &edges), Options::default());
    let subnet = |network: &Yaml| {
        let subnet = network["ipam"]["config"][0]["subnet"].as_str().unwrap();
        let address = subnet.replace("${MESH_NET:-10.213}", "10.213");
        address.split_once('/').unwrap().0.parse().unwrap()
    };
    let subnets: BTreeSet<std::net::Ipv4Addr> = compose["networks"]
        .as_hash()
        .unwrap()
        .values()
        .map(subnet)
        .collect();
    assert_eq!(subnets.len(), edges.len() + 2);
}

#[test]
fn cells_and_options_reach_the_daemons() {
    let options = Options {
        tun: true,
        hierarchy: true,
    };
    let compose = compose(&Map::generate("grid:3x3x2", 1).unwrap(), options);
    assert_eq!(flags(&compose, "n14", "--cell="), ["2,1,1"]);
    assert_eq!(flags(&compose, "n14", "--tun="), ["mesh0"]);
    assert_eq!(flags(&compose, "n14", "--hierarchy"), [""]);
}

#[test]
fn a_map_of_over_a_hundred_nodes_is_refused() {
    let map = Map::generate("ring:101", 1).unwrap();
    let error = Testbed::new(&map, Options::default()).unwrap_err();
    assert!(error.to_string().contains("at most 100 nodes"), "{error}");
}
