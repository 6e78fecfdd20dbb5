//! Made-up maps, such as `grid:4x4` and `ba:1000`.
//!
//! Each is connected, is fixed by its seed, and takes time in proportion to its size.

use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{DEFAULT_LATENCY, MAX_LINKS, MAX_NODES, Map};

/// Twice the degree (4.5) at which a random geometric graph first has a giant component.
const GEO_DEGREE: f64 = 9.0;

/// Why a generator made no map.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenerateError {
    /// No generator has that name.
    #[error(
        "the generators are line:N, ring:N, star:N, grid:WxH, grid:WxHxD, gnp:N, ba:N and geo:N"
    )]
    Unknown,
    /// What follows the colon is not a size.
    #[error("a size is a whole number from 1 up, as in ring:20, grid:8x8 or grid:4x4x4")]
    BadSize,
    /// The map would be past the limits.
    #[error("a map may have at most {MAX_NODES} nodes and {MAX_LINKS} links")]
    TooLarge,
}

impl Map {
    /// The map that `spec` names: `line:N`, `ring:N`, `star:N` (node 0 is the hub), `grid:WxH`, `grid:WxHxD`,
    /// `gnp:N`, `ba:N` or `geo:N`.
    pub fn generate(spec: &str, seed: u64) -> Result<Self, GenerateError> {
        let spec = spec.to_ascii_lowercase();
        let (kind, size) = spec.split_once(':').ok_or(GenerateError::Unknown)?;
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        match kind {
            "line" => Ok(line(count(size)?)),
            "ring" => Ok(ring(count(size)?)),
            "star" => Ok(star(count(size)?)),
            "grid" => grid(size),
            "gnp" => gnp(count(size)?, rng),
            "ba" => Ok(preferential_attachment(count(size)?, rng)),
            "geo" => Ok(geometric(count(size)?, rng)),
            _ => Err(GenerateError::Unknown),
        }
    }

    fn placed(mut self, position: impl Fn(usize) -> (f64, f64)) -> Self {
        for (index, node) in self.nodes.iter_mut().enumerate() {
            node.position = Some(position(index));
        }
        self
    }
}

fn count(size: &str) -> Result<usize, GenerateError> {
    match size.parse() {
        Ok(n @ 1..=MAX_NODES) => Ok(n),
        Ok(1..) => Err(GenerateError::TooLarge),
        Err(error) if *error.kind() == std::num::IntErrorKind::PosOverflow => {
            Err(GenerateError::TooLarge)
        }
        _ => Err(GenerateError::BadSize),
    }
}

fn line(n: usize) -> Map {
    let edges: Vec<_> = (1..n).map(|i| (i - 1, i)).collect();
    Map::from_edges(n, &edges).placed(|i| (i as f64, 0.0))
}

fn ring(n: usize) -> Map {
    let edges: Vec<_> = (0..n).map(|i| (i, (i + 1) % n)).collect();
    Map::from_edges(n, &edges).placed(|i| (TAU * i as f64 / n as f64).sin_cos())
}

fn star(n: usize) -> Map {
    let edges: Vec<_> = (1..n).map(|i| (0, i)).collect();
    Map::from_edges(n, &edges).placed(|i| match i {
        0 => (0.0, 0.0),
        _ => (TAU * i as f64 / (n - 1) as f64).sin_cos(),
    })
}

/// Node `x + W * (y + H * z)` has the cell `[x, y, z]`.
fn grid(size: &str) -> Result<Map, GenerateError> {
    let sides: Vec<_> = size.split('x').map(count).collect::<Result<_, _>>()?;
    let (width, height, depth) = match sides[..] {
        [width, height] => (width, height, 1),
        [width, height, depth] => (width, height, depth),
        _ => return Err(GenerateError::BadSize),
    };
    let n = width.saturating_mul(height).saturating_mul(depth);
    if n > MAX_NODES {
        return Err(GenerateError::TooLarge);
    }
    let cell = |i: usize| [i % width, i / width % height, i / (width * height)];
    let mut edges = Vec::new();
    for i in 0..n {
        let [x, y, z] = cell(i);
        edges.extend((x + 1 < width).then_some((i, i + 1)));
        edges.extend((y + 1 < height).then_some((i, i + width)));
        edges.extend((z + 1 < depth).then_some((i, i + width * height)));
    }
    let mut map = Map::from_edges(n, &edges).placed(|i| {
        let [x, y, z] = cell(i).map(|c| c as f64);
        (x + 0.37 * z, y + 0.23 * z) // Layers are drawn askew, so that none hides another.
    });
    for (i, node) in map.nodes.iter_mut().enumerate() {
        node.cell = Some(cell(i).map(|c| c as i32));
    }
    Ok(map)
}

/// G(n, p) with p = 3 ln n / n, drawn again in the rare case that it falls apart.
///
/// It jumps from one link to the next by a geometric variate, and so never visits the pairs with none.
fn gnp(n: usize, rng: &mut ChaCha8Rng) -> Result<Map, GenerateError> {
    let size = n as f64;
    let p = (3.0 * size.ln() / size).min(1.0);
    if p * size * size / 2.0 > MAX_LINKS as f64 {
        return Err(GenerateError::TooLarge);
    }
    loop {
        let mut edges = Vec::new();
        let (mut a, mut b) = (0, 1);
        while b < n {
            a += ((1.0 - rng.random::<f64>()).ln() / (1.0 - p).ln()) as usize;
            while a >= b && b < n {
                a -= b;
                b += 1;
            }
            edges.extend((b < n).then_some((a, b)));
            a += 1;
        }
        let map = Map::from_edges(n, &edges);
        if map.graph().components().len() == 1 {
            return Ok(map);
        }
    }
}

/// Barabási–Albert: each new node links to two others, chosen in proportion to their degree.
fn preferential_attachment(n: usize, rng: &mut ChaCha8Rng) -> Map {
    let mut edges = Vec::from_iter((n > 1).then_some((0, 1)));
    for new in 2..n {
        let mut pick = || {
            let (a, b) = edges[rng.random_range(0..edges.len())];
            if rng.random() { a } else { b }
        };
        let first = pick();
        let mut second = pick();
        while second == first {
            second = pick();
        }
        edges.extend([(first, new), (second, new)]);
    }
    Map::from_edges(n, &edges)
}

/// Random points in a square, linked when within a range of 1, with latency in proportion to distance.
/// Each island is then tied to the nearest node outside it.
fn geometric(n: usize, rng: &mut ChaCha8Rng) -> Map {
    let field = Field::scatter(n, rng);
    let mut edges = Vec::new();
    for a in 0..n {
        let in_range = |&b: &usize| a < b && field.distance(a, b) <= 1.0;
        edges.extend(field.around(a, 1).filter(in_range).map(|b| (a, b)));
    }
    loop {
        let mut map = Map::from_edges(n, &edges);
        let mut islands = map.graph().components();
        islands.sort_by_key(Vec::len);
        islands.pop();
        if islands.is_empty() {
            for link in &mut map.links {
                link.latency = DEFAULT_LATENCY.mul_f64(field.distance(link.a, link.b).max(0.01));
            }
            return map.placed(|i| field.points[i]);
        }
        edges.extend(islands.iter().filter_map(|island| field.bridge(island)));
    }
}

/// Points sorted into unit squares, so that those near one are found without a look at the rest.
struct Field {
    points: Vec<(f64, f64)>,
    side: usize,
    squares: Vec<Vec<usize>>,
}

impl Field {
    fn scatter(n: usize, rng: &mut ChaCha8Rng) -> Self {
        let extent = (n as f64 * PI / GEO_DEGREE).sqrt();
        let mut coordinate = || rng.random::<f64>() * extent;
        let points: Vec<_> = (0..n).map(|_| (coordinate(), coordinate())).collect();
        let side = extent as usize + 1;
        let mut squares = vec![Vec::new(); side * side];
        for (index, &(x, y)) in points.iter().enumerate() {
            squares[x as usize + side * y as usize].push(index);
        }
        Self {
            points,
            side,
            squares,
        }
    }

    fn distance(&self, a: usize, b: usize) -> f64 {
        let ((ax, ay), (bx, by)) = (self.points[a], self.points[b]);
        (ax - bx).hypot(ay - by)
    }

    /// The points at most `reach` squares from `point`'s own.
    fn around(&self, point: usize, reach: usize) -> impl Iterator<Item = usize> {
        let span = move |c: f64| {
            (c as usize).saturating_sub(reach)..(c as usize + reach + 1).min(self.side)
        };
        let (x, y) = self.points[point];
        span(y)
            .flat_map(move |row| span(x).map(move |column| column + self.side * row))
            .flat_map(|square| self.squares[square].iter().copied())
    }

    /// A shortest link out of `island`, which is in ascending order.
    fn bridge(&self, island: &[usize]) -> Option<(usize, usize)> {
        (2..=self.side.max(2)).find_map(|reach| {
            island
                .iter()
                .flat_map(|&a| self.around(a, reach).map(move |b| (a, b)))
                .filter(|(_, b)| island.binary_search(b).is_err())
                .min_by(|p, q| self.distance(p.0, p.1).total_cmp(&self.distance(q.0, q.1)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn links(spec: &str) -> usize {
        Map::generate(spec, 1).unwrap().links.len()
    }

    #[test]
    fn every_generator_gives_one_component_at_every_size() {
        for kind in ["line", "ring", "star", "gnp", "ba", "geo"] {
            for (seed, n) in (1..30).chain([500]).enumerate() {
                let map = Map::generate(&format!("{kind}:{n}"), seed as u64).unwrap();
                assert_eq!(map.nodes.len(), n);
                assert_eq!(map.graph().components().len(), 1, "{kind}:{n}, seed {seed}");
            }
        }
    }

    #[test]
    fn link_counts_follow_the_definitions() {
        assert_eq!(
            ["line:9", "ring:9", "ring:2", "star:9"].map(links),
            [8, 9, 1, 8]
        );
        assert_eq!(
            ["grid:4x3", "GRID:3X3X3", "ba:100"].map(links),
            [17, 54, 197]
        );
        assert!(
            (4500..5100).contains(&links("gnp:512")),
            "4,782 are expected"
        );
        assert!((8000..10_000).contains(&links("geo:2000")));
    }

    #[test]
    fn the_seed_fixes_the_map() {
        for spec in ["gnp:50", "ba:50", "geo:50"] {
            assert_eq!(Map::generate(spec, 3), Map::generate(spec, 3));
            assert_ne!(Map::generate(spec, 3), Map::generate(spec, 4));
        }
    }

    #[test]
    fn bad_sizes_are_refused() {
        for spec in ["ring:0", "ring:", "ring:-1", "grid:4", "grid:2x2x2x2"] {
            assert_eq!(
                Map::generate(spec, 1),
                Err(GenerateError::BadSize),
                "{spec}"
            );
        }
        for spec in ["ba:99999999999999999999", "grid:9999x9999", "gnp:1000000"] {
            assert_eq!(
                Map::generate(spec, 1),
                Err(GenerateError::TooLarge),
                "{spec}"
            );
        }
    }
}
