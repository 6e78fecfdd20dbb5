//! That real files are read rightly.

use std::fs;

use crate::{folder, load, names};

/// The nodes and components that the folder's README gives for a file.
fn published(readme: &str, name: &str) -> Option<(usize, usize)> {
    readme.lines().find_map(|line| {
        let cells: Vec<_> = line
            .split('|')
            .map(|cell| cell.trim().trim_matches('`'))
            .collect();
        let ["", pattern, _, nodes, _, components, ..] = cells[..] else {
            return None;
        };
        let listed = pattern
            .strip_suffix('*')
            .map_or(name == pattern, |stem| name.starts_with(stem));
        listed.then_some((nodes.parse().ok()?, components.parse().ok()?))
    })
}

#[test]
#[ignore = "needs ../shared"]
fn every_map_has_its_published_nodes_and_components() {
    let readme = fs::read_to_string(folder().join("README.md")).unwrap();
    for name in names() {
        let map = load(&name);
        let found = (map.nodes.len(), map.graph().components().len());
        assert_eq!(Some(found), published(&readme, &name), "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn gml_and_graphml_give_the_same_map() {
    let links = |name: &str| {
        let map = load(name);
        let ends = |a: usize, b: usize| (a.min(b), a.max(b));
        let mut links: Vec<_> = map
            .links
            .iter()
            .map(|link| (ends(link.a, link.b), link.latency))
            .collect();
        links.sort();
        (map.nodes, links)
    };
    let names = names();
    let stems: Vec<_> = names
        .iter()
        .filter_map(|name| name.strip_suffix(".gml"))
        .collect();
    assert!(!stems.is_empty());
    for stem in stems {
        assert!(
            links(&format!("{stem}.gml")) == links(&format!("{stem}.graphml")),
            "{stem}"
        );
    }
}
