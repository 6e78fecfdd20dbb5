//! `meshctl sim`: runs real routers on a map in virtual time, and reports how they route.

mod experiment;
mod faults;
mod files;
mod progress;
mod table;

use std::path::PathBuf;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use mesh_proto::{HierarchyConfig, Via};
use mesh_sim::doubling::Doubling;
use mesh_sim::network::{Metric, Options};
use mesh_sim::study::{FaultReport, HierarchyReport, Report, Study};
use serde::Serialize;

use self::faults::FaultArgs;
use self::files::Files;
use self::progress::Bar;
use crate::exit::bad_input;
use crate::map::MapArgs;
use crate::output;

/// Every ordered pair of 1,000 nodes. The packets of so many take about a gigabyte.
const MAX_PAIRS: i64 = 1_000_000;

#[derive(clap::Args)]
#[command(
    after_help = "In place of a map, walk:N applies the grid rules to random walks of N steps, and mobile:N \
                        sends packets between N radios that keep moving."
)]
pub(crate) struct Args {
    #[command(flatten)]
    map: MapArgs,
    /// Measure this many random pairs, or all if there are no more
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=MAX_PAIRS))]
    pairs: u32,
    /// Run this scheme alone; auto is the daemon's own ladder
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = one_of::<Via>(["auto", "ring", "tree", "hierarchy"]))]
    via: Via,
    /// What makes a route short
    #[arg(long, default_value = "hops", ignore_case = true, value_parser = one_of::<Metric>(["hops", "latency"]))]
    metric: Metric,
    /// With --via auto, keep the hierarchy's tables too
    #[arg(long)]
    hierarchy: bool,
    /// Keep those tables, large enough to prove a stretch of at most 1 + TAU
    #[arg(long, value_name = "TAU", allow_negative_numbers = true, value_parser = proving_stretch)]
    hierarchy_stretch: Option<HierarchyConfig>,
    /// Write each pair's path to FILE, as a line of JSON
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// Draw the map, one route and the distribution of stretch to FILE
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// The route to draw, by the nodes' ids or labels [default: the longest measured]
    #[arg(long, num_args = 2, value_names = ["FROM", "TO"], action = clap::ArgAction::Set, requires = "svg")]
    pair: Option<Vec<String>>,
    /// Colour the nodes by their cluster of this level, whose radius is about 2^LEVEL hops or milliseconds
    #[arg(long, value_name = "LEVEL", requires = "svg")]
    clusters: Option<u8>,
    #[command(flatten)]
    faults: FaultArgs,
}

impl Args {
    /// The settings of the hierarchy, if a flag asks for its tables. With `--via hierarchy` they run anyway.
    fn hierarchy(&self) -> anyhow::Result<Option<HierarchyConfig>> {
        let wanted = self.hierarchy || self.clusters.is_some();
        let config = self.hierarchy_stretch.or(wanted.then(Default::default));
        if config.is_some() && matches!(self.via, Via::Ring | Via::Tree) {
            return Err(bad_input(format!(
                "--via {} runs that scheme alone; use --via auto or --via hierarchy for the hierarchy",
                self.via
            )));
        }
        Ok(config)
    }
}

/// All that the command prints. A further finding is a field here and some rows in `table.rs`.
#[derive(Serialize)]
struct Findings {
    #[serde(flatten)]
    report: Report,
    doubling: Doubling,
    #[serde(skip_serializing_if = "Option::is_none")]
    hierarchy: Option<HierarchyReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    faults: Option<FaultReport>,
}

pub(crate) fn run(args: &Args, json: bool) -> anyhow::Result<()> {
    if let Some(result) = experiment::run(args, json) {
        return result;
    }
    let hierarchy = args.hierarchy()?;
    let map = args.map.load()?;
    let files = Files::check(args, &map)?;
    let options = Options {
        seed: args.map.seed,
        metric: args.metric,
        via: args.via,
        hierarchy,
        dialling: args.faults.heal_dial,
        ..Options::default()
    };
    let bar = Bar::new();
    let watch = |progress| bar.show(progress);
    let pairs = args.pairs as usize;
    let (mut study, report, trips) = Study::run(&map, options, pairs, &watch)?;
    files.write(&mut study, &report, &trips)?;
    let hierarchy = HierarchyReport::of(study.network());
    let faults = args
        .faults
        .wanted()
        .map(|faults| study.disturb(&faults, pairs));
    let findings = Findings {
        report,
        doubling: Doubling::estimate(&map),
        hierarchy,
        faults: faults.transpose()?,
    };
    // Freeing a large network's tables one by one takes seconds, and the process is about to end.
    std::mem::forget(study);
    drop(bar);
    output::show(json, &findings, table::render)
}

fn proving_stretch(tau: &str) -> anyhow::Result<HierarchyConfig> {
    let tau = tau.parse().context("it must be a number such as 0.5")?;
    Ok(HierarchyConfig::from_stretch(tau)?)
}

/// Lists the words in the help and in the completions, and parses them as `T` does.
fn one_of<T>(words: impl Into<PossibleValuesParser>) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err: std::error::Error + Send + Sync> + Clone + Send + Sync + 'static,
{
    words.into().try_map(|word| word.parse())
}
