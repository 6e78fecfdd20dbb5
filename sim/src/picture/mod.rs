//! Draws a study as SVG: the map with one route beside a shortest one, and the distribution of stretch.
//!
//! Every text reaches the page through [`text`], so a node's name stays text.

mod histogram;
mod layout;

use std::fmt::{self, Formatter};

use self::layout::Point;
use crate::Map;
use crate::study::Trip;

const PAGE: Point = (1120.0, 600.0);
const MARGIN: f64 = 28.0;
const MAP_CORNER: Point = (MARGIN + 24.0, 96.0);
const MAP_SIZE: Point = (620.0, 420.0);
/// With more nodes than this, their names would hide the map.
const MAX_NAMED: usize = 40;
const MAX_NAME_CHARS: usize = 32;

// Blue and orange are told apart with any kind of colour blindness.
const STYLE: &str = "text{font:13px sans-serif;fill:#24292f}
.title{font-size:18px;font-weight:bold}.note{fill:#57606a}.name{font-size:10px;fill:#57606a}
.heading,.end,.halo{font-weight:bold}.halo{fill:#fff;stroke:#fff;stroke-width:4px}
path{fill:none;stroke-linecap:round;stroke-linejoin:round}
.links{stroke:#c9d1d9}.rule{stroke:#e1e6eb}
.shortest{stroke:#f5b041;stroke-width:9}.route{stroke:#0b62c4;stroke-width:2.5}.bar{fill:#0b62c4}";

/// Everything on the page. Its `Display` form is the SVG file.
#[derive(Clone, Copy, Debug)]
pub struct Picture<'a> {
    /// The heading.
    pub title: &'a str,
    /// A line below the heading.
    pub subtitle: &'a str,
    /// The map.
    pub map: &'a Map,
    /// The trips whose stretch is plotted.
    pub trips: &'a [Trip],
    /// The trip to draw on the map, and a shortest path between its ends.
    pub shown: Option<(&'a Trip, &'a [usize])>,
    /// A number for each node, such as its cluster's. Nodes with the same one share a colour.
    pub groups: Option<&'a [usize]>,
}

impl fmt::Display for Picture<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (width, height) = PAGE;
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<style>{STYLE}</style>
<rect width="{width}" height="{height}" fill="#fff"/>"##
        )?;
        text(f, "title", "start", (MARGIN, 36.0), self.title)?;
        text(f, "note", "start", (MARGIN, 58.0), self.subtitle)?;
        self.draw_map(f)?;
        histogram::draw(f, self.trips)?;
        writeln!(f, "</svg>")
    }
}

impl Picture<'_> {
    fn draw_map(&self, f: &mut Formatter) -> fmt::Result {
        let points = layout::place(self.map, MAP_CORNER, MAP_SIZE);
        let links = self
            .map
            .links
            .iter()
            .map(|link| [points[link.a], points[link.b]]);
        // XML readers refuse an attribute of many megabytes.
        for some in Vec::from_iter(links).chunks(1000) {
            lines(f, "links", some.iter().copied())?;
        }
        if let Some((_, shortest)) = self.shown {
            lines(f, "shortest", [shortest.iter().map(|&node| points[node])])?;
        }
        let radius = (60.0 / (points.len() as f64).sqrt()).clamp(0.6, 4.5);
        for (node, &(x, y)) in points.iter().enumerate() {
            let fill = self
                .groups
                .map_or("#6e7781".into(), |groups| colour(groups[node]));
            writeln!(
                f,
                r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{fill}"/>"#
            )?;
            let is_end = self
                .shown
                .is_some_and(|(trip, _)| [trip.from, trip.to].contains(&node));
            if points.len() <= MAX_NAMED && !is_end {
                text(f, "name", "middle", (x, y - 8.0), &self.name(node))?;
            }
        }
        match self.shown {
            Some((trip, shortest)) => self.draw_trip(f, &points, trip, shortest),
            None => Ok(()),
        }
    }

    fn draw_trip(
        &self,
        f: &mut Formatter,
        points: &[Point],
        trip: &Trip,
        shortest: &[usize],
    ) -> fmt::Result {
        lines(f, "route", [trip.path.iter().map(|&node| points[node])])?;
        for (word, node) in [("from", trip.from), ("to", trip.to)] {
            let (x, y) = points[node];
            writeln!(
                f,
                r##"<circle cx="{x:.1}" cy="{y:.1}" r="6" fill="#0b62c4" stroke="#fff" stroke-width="2"/>"##
            )?;
            let anchor = if x < MAP_CORNER.0 + 60.0 {
                "start"
            } else {
                "middle"
            };
            for class in ["halo", "end"] {
                text(
                    f,
                    class,
                    anchor,
                    (x, y - 12.0),
                    &format!("{word} {}", self.name(node)),
                )?;
            }
        }
        let taken = match trip.stretch {
            Some(stretch) => format!(
                "The packet's route: {}, stretch {stretch:.2}",
                hops(&trip.path)
            ),
            None => format!("The packet was lost after {}", hops(&trip.path)),
        };
        let best = format!("A shortest path: {}", hops(shortest));
        for (class, y, words) in [
            ("route", PAGE.1 - 50.0, taken),
            ("shortest", PAGE.1 - 28.0, best),
        ] {
            lines(f, class, [[(MARGIN + 4.0, y), (MARGIN + 34.0, y)]])?;
            text(f, "key", "start", (MARGIN + 48.0, y + 4.5), &words)?;
        }
        Ok(())
    }

    fn name(&self, node: usize) -> String {
        let node = &self.map.nodes[node];
        let name = node.label.as_ref().unwrap_or(&node.id);
        match name.char_indices().nth(MAX_NAME_CHARS) {
            Some((end, _)) => format!("{}…", &name[..end]),
            None => name.clone(),
        }
    }
}

fn hops(path: &[usize]) -> String {
    match path.len().saturating_sub(1) {
        1 => "1 hop".into(),
        hops => format!("{hops} hops"),
    }
}

/// Steps of the golden angle keep the hues of nearby numbers far apart.
fn colour(group: usize) -> String {
    format!(
        "hsl({:.0},70%,{}%)",
        group as f64 * 137.508 % 360.0,
        38 + group % 3 * 9
    )
}

fn lines(
    f: &mut Formatter,
    class: &str,
    lines: impl IntoIterator<Item = impl IntoIterator<Item = Point>>,
) -> fmt::Result {
    write!(f, r#"<path class="{class}" d=""#)?;
    for line in lines {
        for (index, (x, y)) in line.into_iter().enumerate() {
            write!(f, "{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' })?;
        }
    }
    writeln!(f, r#""/>"#)
}

fn text(f: &mut Formatter, class: &str, anchor: &str, (x, y): Point, words: &str) -> fmt::Result {
    // XML has no way to write most controls, nor these two.
    let words = mesh_text::escape(words).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    let words = quick_xml::escape::partial_escape(words);
    writeln!(
        f,
        r#"<text class="{class}" text-anchor="{anchor}" x="{x:.1}" y="{y:.1}">{words}</text>"#
    )
}
