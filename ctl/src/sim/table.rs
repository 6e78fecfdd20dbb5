//! Words the findings for people.

use indicatif::{DecimalBytes, HumanCount};
use mesh_sim::study::{Delivery, Entries, FaultReport, HierarchyReport, Report};

use super::Findings;
use crate::output::Table;

pub(super) fn render(findings: &Findings) -> String {
    let mut table = Table::default();
    cold_start(&mut table, &findings.report);
    table.row(["Doubling dimension", &findings.doubling.to_string()]);
    if let Some(hierarchy) = &findings.hierarchy {
        table.row(["Hierarchy", &promise(hierarchy)]);
    }
    if let Some(faults) = &findings.faults {
        table.row(["", ""]);
        healing(&mut table, faults);
    }
    table.to_string()
}

/// The map's size, on one line.
pub(super) fn size(report: &Report) -> String {
    let counts = [
        (report.nodes, "node"),
        (report.links, "link"),
        (report.components, "component"),
    ];
    counts.map(|(count, noun)| counted(count, noun)).join(", ")
}

/// What was run, on one line.
pub(super) fn settings(report: &Report) -> String {
    format!(
        "via {}, by {}, seed {}",
        report.via, report.metric, report.seed
    )
}

fn cold_start(table: &mut Table, report: &Report) {
    table.row(["Map", &size(report)]);
    table.row(["Routing", &settings(report)]);
    table.row([
        "Settled in",
        &format!("{:.3} s of virtual time", report.converged_s),
    ]);
    table.row(["Control traffic", &per_node(report.control_bytes_per_node)]);
    delivery(table, ["Delivered", "Stretch"], &report.delivery);
    table.row(["Table entries", &entries(report.entries)]);
    table.row(["A full table", &entries(report.full_table)]);
}

fn promise(hierarchy: &HierarchyReport) -> String {
    let promise = match hierarchy.stretch_bound {
        Some(bound) => format!("stretch proven to be at most {bound:.2}"),
        None => format!(
            "{} capped, so no bound holds",
            counted(hierarchy.capped, "table")
        ),
    };
    format!("levels 0 to {}; {promise}", hierarchy.top_level)
}

fn healing(table: &mut Table, faults: &FaultReport) {
    let broken = [
        (faults.killed, "node", "killed"),
        (faults.cut, "link", "cut"),
        (faults.churned, "restart", "by churn"),
    ];
    let broken = broken.iter().filter(|(count, ..)| *count > 0);
    let broken = broken.map(|(count, noun, how)| format!("{} {how}", counted(*count, noun)));
    table.row([
        "Faults",
        &broken.reduce(|a, b| a + ", " + &b).unwrap_or("none".into()),
    ]);
    table.row([
        "Delivered during",
        &share(faults.delivered_during, faults.sent_during, "packet"),
    ]);
    let healed = faults
        .healed_s
        .map(|s| format!("{s:.1} s after the last fault"));
    table.row([
        "Losses ended",
        &healed.unwrap_or("not while the flows ran".into()),
    ]);
    table.row([
        "Settled again",
        &format!("{:.1} s after the last fault", faults.settled_s),
    ]);
    table.row(["Healing traffic", &per_node(faults.control_bytes_per_node)]);
    delivery(table, ["Delivered after", "Stretch after"], &faults.after);
}

fn delivery(table: &mut Table, headings: [&str; 2], delivery: &Delivery) {
    table.row([
        headings[0],
        &share(delivery.delivered, delivery.pairs, "pair"),
    ]);
    let stretch = delivery.stretch;
    if let (Some(mean), Some(p99), Some(max)) = (stretch.mean, stretch.p99, stretch.max) {
        table.row([
            headings[1],
            &format!("mean {mean:.3}, p99 {p99:.2}, max {max:.2}"),
        ]);
    }
}

/// Rounded down, so that only all is 100%.
fn share(part: usize, whole: usize, noun: &str) -> String {
    match (part * 10_000).checked_div(whole) {
        Some(hundredths) => {
            let percent = hundredths as f64 / 100.0;
            format!(
                "{} of {} ({percent}%)",
                HumanCount(part as u64),
                counted(whole, noun)
            )
        }
        None => "no two nodes are connected".into(),
    }
}

fn entries(entries: Entries) -> String {
    format!(
        "mean {:.1}, max {}",
        entries.mean,
        HumanCount(entries.max as u64)
    )
}

fn per_node(bytes: f64) -> String {
    format!("{} a node", DecimalBytes(bytes.round() as u64))
}

fn counted(count: usize, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        HumanCount(count as u64),
        if count == 1 { "" } else { "s" }
    )
}
