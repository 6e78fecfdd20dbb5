//! Finds a place on the page for every node.
//!
//! A map's own positions are kept. A map with none is laid out so that distances on the page follow hop counts,
//! by the stochastic descent of Zheng, Pawar and Goodman.

use std::f64::consts::TAU;

use rand::seq::{SliceRandom, index};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Map;
use crate::map::Graph;

pub(super) type Point = (f64, f64);

/// All pairs of up to 700 nodes. A larger map is laid out by the distances from a few of its nodes.
const MAX_TERMS: usize = 500_000;
const MIN_PIVOTS: usize = 16;
const EPOCHS: i32 = 30;
/// How far each last step goes to meet its term.
const FINAL_STEP: f64 = 0.05;

/// A point for each node in the box at `corner` of `size`, with north up.
pub(super) fn place(map: &Map, corner: Point, size: Point) -> Vec<Point> {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let given: Vec<_> = map.nodes.iter().map(|node| node.position).collect();
    let points = match 2 * given.iter().flatten().count() > given.len() {
        true => fill_in(&map.graph(), given, rng),
        false => by_hops(map, rng),
    };
    let (low, span) = bounds(&points);
    let scale = (size.0 / span.0).min(size.1 / span.1);
    let fit = |(x, y): Point| {
        (
            corner.0 + size.0 / 2.0 + (x - low.0 - span.0 / 2.0) * scale,
            corner.1 + size.1 / 2.0 - (y - low.1 - span.1 / 2.0) * scale,
        )
    };
    points.into_iter().map(fit).collect()
}

/// The lowest corner and the extent, which is never zero.
fn bounds(points: &[Point]) -> (Point, Point) {
    let fold = |pick: fn(f64, f64) -> f64| {
        let corner = points
            .iter()
            .copied()
            .reduce(|a, b| (pick(a.0, b.0), pick(a.1, b.1)));
        corner.unwrap_or_default()
    };
    let (low, high) = (fold(f64::min), fold(f64::max));
    (
        low,
        ((high.0 - low.0).max(1e-9), (high.1 - low.1).max(1e-9)),
    )
}

/// Puts each node that has no position among its placed neighbours, or else in a row below the map.
fn fill_in(graph: &Graph, mut points: Vec<Option<Point>>, rng: &mut impl Rng) -> Vec<Point> {
    let (low, span) = bounds(&Vec::from_iter(points.iter().copied().flatten()));
    let nudge = span.0.max(span.1) / 100.0;
    let mut placed: Vec<_> = (0..points.len())
        .filter(|&node| points[node].is_some())
        .collect();
    while let Some(node) = placed.pop() {
        for &(next, _) in graph.neighbours(node) {
            if points[next].is_none() {
                let around: Vec<_> = graph
                    .neighbours(next)
                    .iter()
                    .filter_map(|&(n, _)| points[n])
                    .collect();
                let mean = |axis: fn(&Point) -> f64| {
                    around.iter().map(axis).sum::<f64>() / around.len() as f64
                };
                let (dx, dy) = (rng.random::<f64>() * TAU).sin_cos();
                points[next] = Some((mean(|p| p.0) + nudge * dx, mean(|p| p.1) + nudge * dy));
                placed.push(next);
            }
        }
    }
    let mut stray = || (low.0 + span.0 * rng.random::<f64>(), low.1 - 4.0 * nudge);
    points
        .into_iter()
        .map(|point| point.unwrap_or_else(&mut stray))
        .collect()
}

fn by_hops(map: &Map, rng: &mut impl Rng) -> Vec<Point> {
    let (graph, nodes) = (map.graph(), map.nodes.len());
    let mut terms: Vec<_> = map.links.iter().map(|link| (link.a, link.b, 1.0)).collect();
    for pivot in index::sample(rng, nodes, (MAX_TERMS / nodes).max(MIN_PIVOTS).min(nodes)) {
        let hops = graph.hops_from(pivot);
        // Other components are kept just out of reach.
        let beyond = hops.iter().flatten().max().map_or(0, |most| most + 3);
        let others = (0..nodes).filter(|&node| node != pivot);
        terms.extend(others.map(|node| (pivot, node, f64::from(hops[node].unwrap_or(beyond)))));
    }
    let longest = terms.iter().map(|term| term.2).fold(1.0, f64::max);
    let mut points: Vec<Point> = (0..nodes).map(|_| (rng.random(), rng.random())).collect();
    let decay = (FINAL_STEP / longest.powi(2)).powf(1.0 / f64::from(EPOCHS - 1));
    for epoch in 0..EPOCHS {
        let step = longest.powi(2) * decay.powi(epoch);
        terms.shuffle(rng);
        for &(a, b, wanted) in &terms {
            let (dx, dy) = (points[a].0 - points[b].0, points[a].1 - points[b].1);
            let apart = (dx * dx + dy * dy).sqrt().max(1e-9);
            let pull = (step / (wanted * wanted)).min(1.0) * (apart - wanted) / apart / 2.0;
            points[a] = (points[a].0 - pull * dx, points[a].1 - pull * dy);
            points[b] = (points[b].0 + pull * dx, points[b].1 + pull * dy);
        }
    }
    points
}
