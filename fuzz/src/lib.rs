//! What the fuzz targets in `bin` share.

pub mod mesh;

use std::collections::BTreeSet;

use mesh_sim::Map;

/// Reads `bytes` as a map file that starts with `opening`, which picks the reader.
pub fn read_map(opening: &str, bytes: &[u8]) {
    match Map::parse(&[opening.as_bytes(), bytes].concat()) {
        Ok(loaded) => assert_simple(&loaded.map),
        Err(error) => assert!(!error.cause.is_empty()),
    }
}

/// The simulator counts on distinct ids, and on links that take time and join distinct pairs.
fn assert_simple(map: &Map) {
    let ids: BTreeSet<&str> = map.nodes.iter().map(|node| node.id.as_str()).collect();
    assert_eq!(ids.len(), map.nodes.len());
    let mut pairs = BTreeSet::new();
    for link in &map.links {
        let (low, high) = (link.a.min(link.b), link.a.max(link.b));
        assert!(low < high && high < map.nodes.len());
        assert!(pairs.insert((low, high)));
        assert!(!link.latency.is_zero());
    }
}
