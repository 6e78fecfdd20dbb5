//! The files of `--routes` and `--svg`. What could stop them being written is checked before the long run.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use mesh_sim::Map;
use mesh_sim::picture::Picture;
use mesh_sim::study::{Report, Study, Trip};
use serde::Serialize;

use super::{Args, table};
use crate::exit::bad_input;
use crate::output::PipeClosed;

pub(super) struct Files<'a> {
    args: &'a Args,
    map: &'a Map,
    pair: Option<(usize, usize)>,
}

#[derive(Serialize)]
struct RouteLine<'a> {
    from: &'a str,
    to: &'a str,
    delivered: bool,
    path: Vec<&'a str>,
    stretch: Option<f64>,
}

impl<'a> Files<'a> {
    pub(super) fn check(args: &'a Args, map: &'a Map) -> anyhow::Result<Self> {
        let pair = match args.pair.as_deref() {
            Some([from, to]) => Some(find_pair(map, from, to)?),
            _ => None,
        };
        let mut taken = Vec::from_iter(fs::canonicalize(&args.map.map));
        for path in [&args.routes, &args.svg].into_iter().flatten() {
            let refuse = |cause: &dyn std::fmt::Display| {
                bad_input(format!("cannot write {}: {cause}", path.display()))
            };
            // Opening a pipe twice would end its reader, and what is in a file stays until there are results.
            if fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
                continue;
            }
            File::options()
                .create(true)
                .append(true)
                .open(path)
                .map_err(|error| refuse(&error))?;
            let real = fs::canonicalize(path)?;
            if taken.contains(&real) {
                return Err(refuse(
                    &"the map, --routes and --svg must be different files",
                ));
            }
            taken.push(real);
        }
        Ok(Self { args, map, pair })
    }

    pub(super) fn write(
        &self,
        study: &mut Study,
        report: &Report,
        trips: &[Trip],
    ) -> anyhow::Result<()> {
        if let Some(path) = &self.args.routes {
            write_file(path, |out| {
                trips
                    .iter()
                    .try_for_each(|trip| self.write_route(out, trip))
            })?;
        }
        if let Some(path) = &self.args.svg {
            let chosen = self.pair.map(|pair| study.trips(&[pair]));
            let shown = chosen
                .as_deref()
                .unwrap_or(trips)
                .iter()
                .max_by_key(|trip| trip.path.len());
            let shortest = shown.map(|trip| study.shortest_beside(trip));
            let clusters = self.args.clusters.map(|level| study.clusters(level));
            let picture = Picture {
                title: &self.args.map.title(),
                subtitle: &format!("{}; {}", table::size(report), table::settings(report)),
                map: self.map,
                trips,
                shown: shown.zip(shortest.as_deref()),
                groups: clusters.as_deref(),
            };
            write_file(path, |out| write!(out, "{picture}"))?;
        }
        Ok(())
    }

    fn write_route(&self, out: &mut impl Write, trip: &Trip) -> io::Result<()> {
        let id = |&node: &usize| self.map.nodes[node].id.as_str();
        let line = RouteLine {
            from: id(&trip.from),
            to: id(&trip.to),
            delivered: trip.stretch.is_some(),
            path: trip.path.iter().map(id).collect(),
            stretch: trip.stretch,
        };
        serde_json::to_writer(&mut *out, &line)?;
        writeln!(out)
    }
}

fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> anyhow::Result<()> {
    let written = File::create(path).and_then(|file| {
        let mut out = BufWriter::new(file);
        fill(&mut out)?;
        out.flush()
    });
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(PipeClosed.into()),
        written => written.with_context(|| format!("cannot write {}", path.display())),
    }
}

fn find_pair(map: &Map, from: &str, to: &str) -> anyhow::Result<(usize, usize)> {
    let (a, b) = (find_node(map, from)?, find_node(map, to)?);
    match map.hops_from(a)[b] {
        Some(0) => Err(bad_input("--pair needs two different nodes")),
        Some(_) => Ok((a, b)),
        None => Err(bad_input(format!(
            "the map has no way from `{from}` to `{to}`"
        ))),
    }
}

fn find_node(map: &Map, name: &str) -> anyhow::Result<usize> {
    if let Some(node) = map.nodes.iter().position(|node| node.id == name) {
        return Ok(node);
    }
    let lower = name.to_lowercase();
    let named = |&node: &usize| {
        let node = &map.nodes[node];
        node.label
            .iter()
            .chain([&node.id])
            .any(|text| text.to_lowercase() == lower)
    };
    match Vec::from_iter((0..map.nodes.len()).filter(named))[..] {
        [node] => Ok(node),
        [] => Err(bad_input(format!(
            "no node of the map has the id or label `{name}`"
        ))),
        [a, b, ..] => Err(bad_input(format!(
            "several nodes are called `{name}`; give an id, such as `{}` or `{}`",
            map.nodes[a].id, map.nodes[b].id
        ))),
    }
}
