//! Turns a map into a Compose project: a container for each node, a network for each link, and Prometheus.
//!
//! No text of the map's reaches a file as it stands. Nodes go by names of `a-z`, `0-9` and `-`.

mod compose;
mod names;

use std::fmt;

use crate::Map;

/// About as many containers as one laptop starts in a few minutes.
const MAX_NODES: usize = 100;
const METRICS_PORT: u16 = 9100;

/// Where the Compose file looks for the shared secret, relative to itself.
pub const SECRET_FILE: &str = ".testbed/secret";

/// What the nodes run besides the defaults.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Give each node a TUN interface.
    pub tun: bool,
    /// Keep the hierarchy's tables.
    pub hierarchy: bool,
}

/// The map has more nodes than a testbed may.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a testbed has at most {MAX_NODES} nodes, and this map has {0}; `meshctl sim` takes larger maps"
)]
pub struct TooLarge(usize);

/// A map made ready for containers.
#[derive(Debug)]
pub struct Testbed<'a> {
    map: &'a Map,
    names: Vec<String>,
    options: Options,
}

impl<'a> Testbed<'a> {
    /// Names the nodes of `map`.
    pub fn new(map: &'a Map, options: Options) -> Result<Self, TooLarge> {
        if map.nodes.len() > MAX_NODES {
            return Err(TooLarge(map.nodes.len()));
        }
        Ok(Self {
            map,
            names: names::assign(&map.nodes),
            options,
        })
    }

    /// Each node's name as a container and in the mesh, in the map's order.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The path and text of every file but the secret.
    pub fn files(&self) -> [(&'static str, String); 3] {
        let alerts = include_str!("../../../monitoring/alerts.yml");
        [
            ("docker-compose.yml", compose::File(self).to_string()),
            ("monitoring/prometheus.yml", Scrapes(self).to_string()),
            ("monitoring/alerts.yml", alerts.to_owned()),
        ]
    }
}

/// Prometheus's configuration.
struct Scrapes<'a>(&'a Testbed<'a>);

impl fmt::Display for Scrapes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(
            "# Written by `meshctl testbed`.
global:
  scrape_interval: 2s
  evaluation_interval: 10s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: meshd
    static_configs:
",
        )?;
        self.0.names.iter().try_for_each(|name| {
            let target = format!("{name}.metrics:{METRICS_PORT}");
            writeln!(
                f,
                "      - {{targets: [\"{target}\"], labels: {{instance: \"{name}\"}}}}"
            )
        })
    }
}
