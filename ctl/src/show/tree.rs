//! `meshctl tree`: the first tree drawn round this node, its will and helper, and its place in every tree.

use anstyle::Style;
use mesh_proto::{Address, Duty, HelperSnapshot, PlaceSnapshot, PortionSnapshot, TreeSnapshot};

use super::{or_dash, short};
use crate::output::{Table, paint};

pub(crate) fn render(snapshot: &TreeSnapshot) -> String {
    let Some(first) = snapshot.trees.first() else {
        return "This node runs no trees.\n".into();
    };
    let parts = [
        Some(drawing(first, snapshot)),
        snapshot.helper.as_ref().map(helper),
        Some(will(&snapshot.will)),
        Some(places(&snapshot.trees)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

/// A node knows the root, its parent and its children. A dotted edge stands for whatever lies between.
fn drawing(place: &PlaceSnapshot, snapshot: &TreeSnapshot) -> String {
    let mut table = Table::new(&["TREE 0", "ROLE"]);
    let me = paint(Style::new().bold(), "this node");
    let parent_role = match snapshot.helper {
        Some(_) => "in place of the dead parent",
        None => "parent",
    };
    let mut row = |node: String, role: &str| table.row([node.as_str(), role]);
    let indent = match (place.root, place.parent) {
        (None, _) => {
            row(me, "electing a parent");
            ""
        }
        (Some(_), None) => {
            row(me, "root");
            ""
        }
        (Some(root), Some(parent)) if root == parent => {
            row(root.to_string(), "root and parent");
            row(format!("└─ {me}"), "");
            "   "
        }
        (Some(root), Some(parent)) => {
            row(root.to_string(), "root");
            row(format!("└┄ {parent}"), parent_role);
            row(format!("   └─ {me}"), "");
            "      "
        }
    };
    let elected = place.children.iter().map(|child| {
        let role = match child.heavy {
            true => format!("heavy child, subtree of {}", child.nodes),
            false => format!("child {}, subtree of {}", child.key, child.nodes),
        };
        (child.address, role)
    });
    let adopted = snapshot.adopted.iter();
    let adopted = adopted.map(|&node| (node, "in place of a dead child".into()));
    let mut children = elected.chain(adopted).peekable();
    while let Some((node, role)) = children.next() {
        let branch = children.peek().map_or('└', |_| '├');
        row(format!("{indent}{branch}─ {node}"), &role);
    }
    table.to_string()
}

fn helper(helper: &HelperSnapshot) -> String {
    let mut table = Table::default();
    let role = if helper.heir { "Heir of" } else { "Helper for" };
    table.row([role.into(), format!("{}, which is dead", helper.dead)]);
    table.row(["Above".into(), or_dash(helper.above.map(short))]);
    table.row(["Below".into(), list(&helper.below)]);
    table.to_string()
}

fn will(portions: &[PortionSnapshot]) -> String {
    if portions.is_empty() {
        return "The will is empty: no neighbour would need a new edge if this node died.\n".into();
    }
    let mut table = Table::new(&["IF THIS NODE DIES", "DUTY", "LINKS TO"]);
    for portion in portions {
        let duty = match portion.duty {
            Duty::Heir => "heir: takes its place".into(),
            Duty::Helper => "runs a helper".into(),
            Duty::Relink => "takes a new edge".into(),
            other => other.to_string(),
        };
        table.row([portion.address.to_string(), duty, list(&portion.contacts)]);
    }
    table.to_string()
}

fn places(trees: &[PlaceSnapshot]) -> String {
    let mut table = Table::new(&["TREE", "ROOT", "PARENT", "CHILDREN", "DEPTH", "LABEL"]);
    for (index, place) in trees.iter().enumerate() {
        table.row([
            index.to_string(),
            or_dash(place.root.map(short)),
            or_dash(place.parent.map(short)),
            place.children.len().to_string(),
            place.depth.to_string(),
            or_dash(place.label.as_ref()),
        ]);
    }
    table.to_string()
}

fn list(nodes: &[Address]) -> String {
    let names: Vec<_> = nodes.iter().copied().map(short).collect();
    or_dash((!names.is_empty()).then(|| names.join(", ")))
}
