//! The map that `sim` and `testbed` take.

use std::io::{self, Write};
use std::path::PathBuf;

use mesh_sim::Map;

use crate::exit::bad_input;

#[derive(clap::Args)]
pub(crate) struct MapArgs {
    /// A file (GraphML, GML, DOT, NetJSON, nodes/links JSON, containerlab, edge list), or one of line:N, ring:N,
    /// star:N, grid:WxH, grid:WxHxD, gnp:N, ba:N, geo:N
    pub(crate) map: PathBuf,
    /// Fixes a generated map and every other random choice
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
}

impl MapArgs {
    /// Reads or generates the map, and says on stderr what was dropped or assumed.
    pub(crate) fn load(&self) -> anyhow::Result<Map> {
        let loaded = Map::load(&self.map, self.seed).map_err(bad_input)?;
        for notice in loaded.notices {
            let line = mesh_text::escape(&format!("{}: {notice}", self.title()));
            let _ = writeln!(io::stderr(), "meshctl: {line}");
        }
        Ok(loaded.map)
    }

    /// The file's name without its folder, or the generator.
    pub(crate) fn title(&self) -> String {
        self.map
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }
}
