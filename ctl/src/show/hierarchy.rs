//! `meshctl hierarchy`.

use mesh_proto::HierarchySnapshot;

use super::short;
use crate::output::Table;

pub(crate) fn render(snapshot: &HierarchySnapshot) -> String {
    if !snapshot.enabled {
        return "The hierarchy is off. Start meshd with --hierarchy to keep its tables.\n".into();
    }
    let mut text = summary(snapshot).to_string();
    if !snapshot.entries.is_empty() {
        text += &format!("\n{}", entries(snapshot));
    }
    text
}

fn summary(snapshot: &HierarchySnapshot) -> Table {
    let mut table = Table::default();
    for address in [&snapshot.address]
        .into_iter()
        .chain(&snapshot.other_addresses)
    {
        let centres: Vec<_> = address.iter().copied().map(short).collect();
        table.row(["Cluster address", &centres.join(" < ")]);
    }
    table.row(["Centre up to level", &snapshot.level.to_string()]);
    let (held, most) = (snapshot.entries.len(), snapshot.max_entries);
    table.row(["Entries", &format!("{held} of at most {most}")]);
    let stretch = match snapshot.capped {
        true => "no bound: the table is capped, so the tree carries the traffic".into(),
        false => format!(
            "at most {:.2}, by a reach of {:.1}",
            snapshot.stretch_bound, snapshot.reach
        ),
    };
    table.row(["Stretch", &stretch]);
    table
}

/// Nearest first, as a packet would meet them.
fn entries(snapshot: &HierarchySnapshot) -> Table {
    let mut entries = snapshot.entries.clone();
    entries.sort_by_key(|entry| entry.distance);
    let mut table = Table::new(&["CENTRE", "LEVEL", "COST", "NEXT"]);
    for entry in entries {
        table.row([
            entry.centre.to_string(),
            entry.level.to_string(),
            entry.distance.to_string(),
            entry.next.map_or("searching".into(), short),
        ]);
    }
    table
}
