//! Gathers the nodes and links that a reader meets into a [`Map`].
//!
//! Records with one id are one node, and a link may name a node that no record declares. Of parallel links the
//! fastest is kept.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::time::Duration;

use super::facts::{LinkFacts, MIN_LATENCY, NodeFacts};
use super::{Loaded, ParseError, excerpt};
use crate::map::{DEFAULT_LATENCY, Link, MAX_LINKS, MAX_NODES, Map, Node};

/// Four times the longest DNS name.
const MAX_ID_BYTES: usize = 1024;
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Two thirds of the speed of light.
const FIBRE_KM_PER_S: f64 = 200_000.0;

#[derive(Default)]
pub(super) struct Builder {
    nodes: Vec<(String, NodeFacts)>,
    node_index: HashMap<String, usize>,
    links: Vec<(usize, usize, Option<Duration>)>,
    link_index: HashMap<(usize, usize), usize>,
    self_loops: usize,
    parallel: usize,
    notices: Vec<String>,
}

impl Builder {
    /// Declares a node, or adds to one, and gives its index.
    pub(super) fn node(&mut self, id: &str, facts: NodeFacts) -> Result<usize, String> {
        let index = self.index_of(id)?;
        self.describe(index, facts);
        Ok(index)
    }

    pub(super) fn describe(&mut self, index: usize, facts: NodeFacts) {
        self.nodes[index].1.merge(facts);
    }

    pub(super) fn link(&mut self, a: &str, b: &str, facts: LinkFacts) -> Result<(), String> {
        let (a, b) = (self.index_of(a)?, self.index_of(b)?);
        self.link_indices(a, b, facts)
    }

    /// Links two nodes by the indices that [`Self::node`] gave.
    pub(super) fn link_indices(
        &mut self,
        a: usize,
        b: usize,
        facts: LinkFacts,
    ) -> Result<(), String> {
        self.check_room_for_links(1)?;
        if a == b {
            self.self_loops += 1;
            return Ok(());
        }
        match self.link_index.entry((a.min(b), a.max(b))) {
            Entry::Vacant(entry) => {
                entry.insert(self.links.len());
                self.links.push((a, b, facts.latency));
            }
            Entry::Occupied(entry) => {
                self.parallel += 1;
                let kept = &mut self.links[*entry.get()].2;
                *kept = kept.iter().copied().chain(facts.latency).min();
            }
        }
        Ok(())
    }

    /// Dropped links count too, since they take as long to read.
    pub(super) fn check_room_for_links(&self, more: usize) -> Result<(), String> {
        if more > MAX_LINKS - (self.links.len() + self.self_loops + self.parallel) {
            return Err(format!("a map may have at most {MAX_LINKS} links"));
        }
        Ok(())
    }

    pub(super) fn notice(&mut self, notice: String) {
        self.notices.push(notice);
    }

    fn index_of(&mut self, id: &str) -> Result<usize, String> {
        if let Some(&index) = self.node_index.get(id) {
            return Ok(index);
        }
        if id.is_empty() {
            return Err("a node's id is empty".into());
        }
        if id.len() > MAX_ID_BYTES {
            return Err(format!(
                "the id {} is longer than {MAX_ID_BYTES} bytes",
                excerpt(id)
            ));
        }
        if self.nodes.len() == MAX_NODES {
            return Err(format!("a map may have at most {MAX_NODES} nodes"));
        }
        self.node_index.insert(id.to_owned(), self.nodes.len());
        self.nodes.push((id.to_owned(), NodeFacts::default()));
        Ok(self.nodes.len() - 1)
    }

    pub(super) fn finish(mut self) -> Result<Loaded, ParseError> {
        if self.nodes.is_empty() {
            return Err(ParseError::whole("the map is empty: it has no nodes"));
        }
        let dropped = [
            (self.self_loops, "self-loop"),
            (self.parallel, "parallel link"),
        ];
        let dropped = dropped.iter().filter(|(count, _)| *count > 0);
        let dropped = dropped.map(|&(count, noun)| counted(count, noun));
        if let Some(dropped) = dropped.reduce(|a, b| a + " and " + &b) {
            self.notice(format!("dropped {dropped}"));
        }
        if let Some([a, b]) = self.lookalikes().map(|ids| ids.map(excerpt)) {
            self.notice(format!(
                "took {a} and {b} for two nodes; spell them alike if they are one"
            ));
        }
        let links = self.timed_links();
        let geographic = self
            .nodes
            .iter()
            .any(|(_, facts)| facts.on_earth().is_some());
        let node = |(id, facts): (String, NodeFacts)| Node {
            id,
            position: if geographic {
                facts.on_earth()
            } else {
                facts.on_paper()
            },
            label: facts.label,
            cell: None,
        };
        let nodes = self.nodes.into_iter().map(node).collect();
        Ok(Loaded {
            map: Map { nodes, links },
            notices: self.notices,
        })
    }

    /// The first two ids that differ only in letter case, accents or a last full stop, as slips of typing do.
    fn lookalikes(&self) -> Option<[&str; 2]> {
        let mut seen = HashMap::with_capacity(self.nodes.len());
        self.nodes.iter().find_map(|(id, _)| {
            let plain = deunicode::deunicode(id.trim_end_matches('.')).to_ascii_lowercase();
            Some([seen.insert(plain, id.as_str())?, id.as_str()])
        })
    }

    /// The links, each with the file's latency, or else that of fibre between its ends, or else the default.
    fn timed_links(&mut self) -> Vec<Link> {
        let place = |node: usize| self.nodes[node].1.on_earth();
        let mut links = Vec::with_capacity(self.links.len());
        let mut unknown = 0;
        for &(a, b, stated) in &self.links {
            let known = stated.or_else(|| Some(fibre_latency(place(a)?, place(b)?)));
            unknown += usize::from(known.is_none());
            links.push(Link {
                a,
                b,
                latency: known.unwrap_or(DEFAULT_LATENCY),
            });
        }
        if (1..links.len()).contains(&unknown) {
            let unknown = counted(unknown, "link");
            self.notice(format!(
                "assumed {DEFAULT_LATENCY:?} for {unknown} with no latency or coordinates"
            ));
        }
        links
    }
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Along the great circle, by the haversine formula.
fn fibre_latency(from: (f64, f64), to: (f64, f64)) -> Duration {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let parallels = from.1.to_radians().cos() * to.1.to_radians().cos();
    let central = haversine(to.1 - from.1) + parallels * haversine(to.0 - from.0);
    let km = 2.0 * EARTH_RADIUS_KM * central.clamp(0.0, 1.0).sqrt().asin();
    Duration::from_micros((km / FIBRE_KM_PER_S * 1e6).round() as u64).max(MIN_LATENCY)
}
