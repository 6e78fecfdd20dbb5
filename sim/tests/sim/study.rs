//! The measuring itself: that a study's figures are those of the packets, and its picture shows them.

use std::collections::BTreeSet;
use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::{Metric, Options};
use mesh_sim::picture::Picture;
use mesh_sim::study::{Delivery, FaultReport, Faults, Report, Study, Trip, Victims};
use quick_xml::events::Event;

fn generated(spec: &str) -> Map {
    Map::generate(spec, 1).unwrap()
}

fn run(map: &Map, via: Via, metric: Metric, pairs: usize) -> (Study<'_>, Report, Vec<Trip>) {
    let options = Options {
        via,
        metric,
        ..Options::default()
    };
    Study::run(map, options, pairs, &|_| {}).unwrap()
}

fn disturbed(spec: &str, faults: Faults) -> FaultReport {
    let map = generated(spec);
    let (mut study, ..) = run(&map, Via::Auto, Metric::Hops, 1);
    study.disturb(&faults, 1000).unwrap()
}

#[test]
fn pairs_are_distinct_and_each_within_a_component() {
    let map = Map::from_edges(8, &[(0, 1), (1, 2), (2, 3), (5, 6), (6, 7)]);
    for (asked, expected) in [(1000, 4 * 3 + 3 * 2), (10, 10)] {
        let (_, report, trips) = run(&map, Via::Ring, Metric::Hops, asked);
        let pairs: BTreeSet<_> = trips.iter().map(|trip| (trip.from, trip.to)).collect();
        assert_eq!((pairs.len(), report.delivery.pairs), (expected, expected));
        assert!(pairs.iter().all(|&(a, b)| map.hops_from(a)[b] > Some(0)));
        assert_eq!((report.components, report.full_table.max), (3, 3));
    }
}

#[test]
fn stretch_is_that_of_the_recorded_path() {
    let map = generated("geo:60");
    let graph = map.graph();
    let latency = |path: &[usize]| -> Duration {
        path.windows(2)
            .map(|hop| graph.latency(hop[0], hop[1]).unwrap())
            .sum()
    };
    for metric in [Metric::Hops, Metric::Latency] {
        let (study, report, trips) = run(&map, Via::Ring, metric, 300);
        assert!(
            report.delivery.stretch.max > Some(1.0),
            "the ring has some detours"
        );
        for trip in &trips {
            let shortest = study.shortest_beside(trip);
            let (taken, best) = (latency(&trip.path), latency(&shortest));
            let expected = match metric {
                Metric::Hops => {
                    assert_eq!(
                        map.hops_from(trip.from)[trip.to],
                        Some(shortest.len() as u32 - 1)
                    );
                    (trip.path.len() - 1) as f64 / (shortest.len() - 1) as f64
                }
                Metric::Latency => {
                    assert_eq!(graph.latencies_from(trip.from)[trip.to], Some(best));
                    taken.div_duration_f64(best)
                }
            };
            assert_eq!(
                (trip.path[0], trip.path.last()),
                (trip.from, Some(&trip.to))
            );
            assert!((trip.stretch.unwrap() - expected).abs() < 1e-9, "{trip:?}");
        }
    }
}

#[test]
fn lost_packets_count_as_pairs_and_not_in_stretch() {
    let trip = |stretch| Trip {
        from: 0,
        to: 1,
        path: Vec::new(),
        stretch,
    };
    let trips: Vec<_> = (1..=200)
        .map(|n| Some(f64::from(n)))
        .chain([None])
        .map(trip)
        .collect();
    let Delivery {
        pairs,
        delivered,
        stretch,
        ..
    } = Delivery::of(&trips);
    assert_eq!((pairs, delivered), (201, 200));
    assert_eq!(
        [stretch.mean, stretch.p99, stretch.max],
        [100.5, 198.0, 200.0].map(Some)
    );
    assert_eq!(Delivery::of(&[trip(None)]).stretch.mean, None);
}

#[test]
fn killing_by_degree_takes_the_hub_and_leaves_no_pair_to_count() {
    let faults = Faults {
        kill: 0.01,
        victims: Victims::Degree,
        ..Faults::default()
    };
    let report = disturbed("star:12", faults);
    assert_eq!(
        (report.killed, report.sent_during, report.after.pairs),
        (1, 0, 0)
    );
}

#[test]
fn a_silent_cut_loses_packets_briefly_and_then_none() {
    let faults = Faults {
        cut: 0.1,
        ..Faults::default()
    };
    let report = disturbed("ring:10", faults);
    assert_eq!((report.cut, report.sent_during), (1, 90 * 300));
    assert!(report.delivered_during < report.sent_during, "{report:?}");
    assert!(
        report.healed_s.is_some_and(|s| 0.0 < s && s < 5.0),
        "{report:?}"
    );
    assert!(report.control_bytes_per_node > 0.0);
    assert_eq!((report.after.pairs, report.after.delivered), (90, 90));
}

#[test]
fn churned_nodes_all_come_back() {
    let faults = Faults {
        churn: 1.0,
        churn_for: Duration::from_secs(15),
        ..Faults::default()
    };
    let report = disturbed("grid:4x3", faults);
    assert_eq!(report.churned, 3);
    assert_eq!((report.after.pairs, report.after.delivered), (132, 132));
}

#[test]
fn names_stay_text_in_the_picture() {
    let hostile = "<b>&\"$(x)";
    let mut map = Map::from_edges(4, &[(0, 1), (1, 2)]);
    map.nodes[0].label = Some(hostile.into());
    map.nodes[1].label = Some("</text><script>\x07\u{ffff}".into());
    let (_, _, trips) = run(&map, Via::Ring, Metric::Hops, 10);
    let picture = Picture {
        title: hostile,
        subtitle: "",
        map: &map,
        trips: &trips,
        shown: Some((&trips[1], &[0, 1, 2])),
        groups: None,
    };
    let svg = picture.to_string();
    let mut reader = quick_xml::Reader::from_str(&svg);
    let mut elements = BTreeSet::new();
    loop {
        match reader.read_event().unwrap() {
            Event::Start(tag) | Event::Empty(tag) => {
                elements.insert(tag.name().into_inner().to_owned());
            }
            Event::Eof => break,
            _ => {}
        }
    }
    assert_eq!(
        Vec::from_iter(elements),
        ["circle", "path", "rect", "style", "svg", "text"]
    );
    assert!(svg.contains(">from &lt;b&gt;&amp;\"$(x)<"), "{svg}");
    assert!(!svg.contains(['\x07', '\u{ffff}']) && !svg.contains("NaN"));
}
