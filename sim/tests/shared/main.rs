//! Tests on the public maps in `../shared/topologies`, which are not ours to ship. Run them with `--ignored`.

mod daemons;
mod hierarchy;
mod maps;
mod routing;
mod tree;

use std::fs;
use std::path::{Path, PathBuf};

use mesh_sim::Map;

/// `MESH_MAPS` names another folder.
fn folder() -> PathBuf {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/topologies");
    std::env::var_os("MESH_MAPS").map_or_else(beside, PathBuf::from)
}

/// Every map's path within the folder, in order.
fn names() -> Vec<String> {
    let list = |folder: PathBuf| {
        let entries =
            fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
        entries.map(|entry| entry.unwrap().path())
    };
    let files = list(folder()).filter(|path| path.is_dir()).flat_map(list);
    let mut names: Vec<String> = files
        .map(|path| {
            path.strip_prefix(folder())
                .unwrap()
                .to_string_lossy()
                .into()
        })
        .collect();
    assert!(!names.is_empty(), "there are no maps");
    names.sort();
    names
}

fn load(name: &str) -> Map {
    Map::load(&folder().join(name), 1).unwrap().map
}
