//! `meshctl paths`.

use mesh_proto::PathsSnapshot;

use super::way;
use crate::output::Table;

pub(crate) fn render(snapshot: &PathsSnapshot) -> String {
    if snapshot.paths.is_empty() {
        return "No explicit path is in use. A flow gets one once it has lasted a moment.\n".into();
    }
    let mut table = Table::new(&["TO", "HOPS", "COST", "ROUNDS", "PINNED", "PATH"]);
    for path in &snapshot.paths {
        table.row([
            path.to.to_string(),
            path.path.len().saturating_sub(1).to_string(),
            path.cost.to_string(),
            path.rounds.to_string(),
            if path.pinned { "yes" } else { "no" }.into(),
            way(&path.path),
        ]);
    }
    table.to_string()
}
