//! That each scheme delivers every pair on real networks, within its stretch.
//!
//! These run the optimised `meshctl` of `deploy/build`, since the largest maps would take many minutes otherwise.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::{folder, names};

static MESHCTL: LazyLock<PathBuf> = LazyLock::new(|| {
    let build = Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy/build");
    Path::new(output(&mut Command::new(build)).trim()).join("meshctl")
});

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}

/// Simulates each map whose name has `part` in it, and fails with all those that lose a packet or pass a bound.
fn check(part: &str, flags: &str, bounds: &[(&str, f64)]) {
    // Each GML file has a twin in GraphML.
    let mut maps = names();
    maps.retain(|name| name.contains(part) && !name.ends_with(".gml"));
    assert!(!maps.is_empty(), "no map is called {part}");
    let failure = |name: &String| {
        let mut sim = Command::new(&*MESHCTL);
        sim.args(["sim", "--json", "--pairs=1000"])
            .args(flags.split(' '));
        let report: Value = serde_json::from_str(&output(sim.arg(folder().join(name)))).unwrap();
        let figure = |path| report.pointer(path).unwrap().as_f64().unwrap();
        let good = figure("/delivered") == figure("/pairs")
            && bounds.iter().all(|&(path, most)| figure(path) <= most);
        (!good).then(|| format!("{name}: {report}\n"))
    };
    let failures: String = maps.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{flags}, {bounds:?}:\n{failures}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_ring_alone_delivers_on_every_map() {
    check("", "--via ring", &[("/stretch/mean", 1.8)]);
}

#[test]
#[ignore = "needs ../shared"]
fn the_trees_alone_give_short_routes_on_every_map() {
    check("", "--via tree", &[("/stretch/mean", 1.08)]);
    check(
        "rocketfuel",
        "--via tree --metric latency",
        &[("/stretch/mean", 1.10)],
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_hierarchy_alone_keeps_small_tables_on_long_haul_fibre() {
    check(
        "Kdl",
        "--via hierarchy",
        &[("/stretch/mean", 1.03), ("/entries/mean", 150.0)],
    );
}

#[test]
#[ignore = "needs ../shared"]
fn flows_settle_on_nearly_shortest_paths_on_every_map() {
    check(
        "",
        "--via auto",
        &[("/stretch/mean", 1.03), ("/stretch/p99", 1.5)],
    );
}
