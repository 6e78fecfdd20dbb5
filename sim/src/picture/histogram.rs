//! The plot of stretch: a bar for the share of pairs in each range.

use std::fmt::{self, Formatter};

use super::{MARGIN, PAGE, lines, text};
use crate::study::{Delivery, Trip};

/// The top of each range. They widen, since most routes are shortest or nearly so.
const TOPS: [f64; 8] = [1.0, 1.05, 1.1, 1.25, 1.5, 2.0, 3.0, f64::INFINITY];
const HEADING: f64 = 745.0;
const LEFT: f64 = 845.0;
/// Leaves room for the figure beside a bar of 100%.
const WIDTH: f64 = PAGE.0 - MARGIN - LEFT - 48.0;
const TOP: f64 = 140.0;
const ROW: f64 = 38.0;

pub(super) fn draw(f: &mut Formatter, trips: &[Trip]) -> fmt::Result {
    // The last count is of the packets that were lost.
    let mut counts = [0; TOPS.len() + 1];
    for trip in trips {
        let range = |stretch| TOPS.partition_point(|&top| top < stretch);
        counts[trip.stretch.map_or(TOPS.len(), range)] += 1;
    }
    let heading = format!("Stretch of {} pairs", trips.len());
    text(f, "heading", "start", (HEADING, TOP - 40.0), &heading)?;
    text(
        f,
        "note",
        "start",
        (HEADING, TOP - 20.0),
        "A route's length over that of a shortest path",
    )?;
    let bottom = TOP + ROW * counts.len() as f64;
    lines(f, "rule", [[(LEFT, TOP), (LEFT, bottom)]])?;
    for (row, count) in counts.into_iter().enumerate() {
        let share = f64::from(count) / trips.len().max(1) as f64;
        let (y, width) = (TOP + ROW * row as f64 + 7.0, (share * WIDTH).ceil());
        writeln!(
            f,
            r#"<rect class="bar" x="{LEFT}" y="{y}" width="{width}" height="24"/>"#
        )?;
        text(f, "range", "end", (LEFT - 10.0, y + 16.5), &range(row))?;
        text(
            f,
            "note",
            "start",
            (LEFT + width + 6.0, y + 16.5),
            &percent(share),
        )?;
    }
    let stretch = Delivery::of(trips).stretch;
    if let (Some(mean), Some(p99), Some(max)) = (stretch.mean, stretch.p99, stretch.max) {
        let summary = format!("Mean {mean:.3}, 99th percentile {p99:.2}, greatest {max:.2}");
        text(f, "summary", "start", (HEADING, bottom + 30.0), &summary)?;
    }
    Ok(())
}

fn range(row: usize) -> String {
    match TOPS.get(row) {
        None => "lost".into(),
        Some(_) if row == 0 => "exactly 1".into(),
        Some(top) if top.is_finite() => format!("{} to {top}", TOPS[row - 1]),
        Some(_) => format!("over {}", TOPS[row - 1]),
    }
}

fn percent(share: f64) -> String {
    match share * 100.0 {
        0.0 => "none".into(),
        ..0.1 => "<0.1%".into(),
        percent => format!("{percent:.1}%"),
    }
}
