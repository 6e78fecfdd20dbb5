//! The experiments that are named in place of a map.

use mesh_proto::Via;
use mesh_sim::experiment::{Mobility, Walks};

use super::Args;
use crate::exit::bad_input;
use crate::output::{self, Table};

/// Twice the paper's longest. The work grows with the square of it.
const MAX_STEPS: usize = 20_000;
const WALKS: usize = 100;
/// Past this, moving every node takes many minutes to simulate.
const MAX_RADIOS: usize = 500;
/// Five minutes.
const MOVES: usize = 30;

/// Runs the experiment that stands in the map's place, if one does.
pub(super) fn run(args: &Args, json: bool) -> Option<anyhow::Result<()>> {
    let (name, size) = args.map.map.to_str()?.split_once(':')?;
    let seed = args.map.seed;
    let size = |most: usize| {
        let needs_map =
            args.routes.is_some() || args.svg.is_some() || args.faults.wanted().is_some();
        if needs_map || args.via != Via::Auto || args.hierarchy()?.is_some() {
            return Err(bad_input(format!(
                "{name}:N is a whole experiment, and takes only --seed and --json"
            )));
        }
        let size = size.parse().ok().filter(|size| (2..=most).contains(size));
        size.ok_or_else(|| bad_input(format!("in {name}:N, N is a whole number from 2 to {most}")))
    };
    Some(match name.to_ascii_lowercase().as_str() {
        "walk" => {
            size(MAX_STEPS).and_then(|n| output::show(json, &Walks::run(n, WALKS, seed), walks))
        }
        "mobile" => size(MAX_RADIOS)
            .and_then(|n| output::show(json, &Mobility::run(n, MOVES, seed), mobility)),
        _ => return None,
    })
}

fn walks(run: &Walks) -> String {
    let mut table = Table::default();
    table.row([
        "Random walks",
        &format!("{} of {} steps", run.walks, run.steps),
    ]);
    table.row(["Made shortest", &run.shortest.to_string()]);
    table.row(["Mean rounds", &format!("{:.2}", run.rounds)]);
    table.to_string()
}

fn mobility(run: &Mobility) -> String {
    let share = 100.0 * run.delivered as f64 / run.packets.max(1) as f64;
    let mut table = Table::default();
    table.row([
        "Radios",
        &format!("{}, all moved {} times", run.nodes, run.moves),
    ]);
    table.row(["Links broken", &run.links_broken.to_string()]);
    table.row([
        "Delivered",
        &format!("{} of {} packets ({share:.2}%)", run.delivered, run.packets),
    ]);
    table.to_string()
}
