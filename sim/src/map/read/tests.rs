use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// One map in every format: Köln to `b` in 5 ms, `b` to `c` in 2.5 ms.
const SAMPLES: [&str; 10] = [
    r#"<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d7" for="edge" attr.name="Latency"><default>5</default></key>
<graph><node id="Köln"/><node id="b"/>
<edge source="K&#246;ln" target="b"/>
<edge source="b" target="c"><data key="d7">2.5</data></edge></graph></graphml>"#,
    "Creator \"x [y]\"\ngraph [\nnode [ id \"Köln\" graphics [ x 1 ] ]\n\
     edge [ source \"Köln\" target \"b\" delay \"5ms\" ]\nedge [ source \"b\" target \"c\" latency 25e-1 ]\n]",
    "// two links\nstrict digraph \"g\" {\nrankdir=LR; edge [latency=5]\nKöln:e1 -> \"b\"\n/* */ b--c [rtt=5]\n}",
    r#"{"type": "NetworkGraph", "nodes": [{"id": "Köln"}],
"links": [{"source": "Köln", "target": "b", "cost": 9, "properties": {"latency": 5}},
{"source": "b", "target": "c", "properties": {"delay_us": 2500}}]}"#,
    "# from to ms\nKöln  b 5\nb\tc 2.5",
    "Köln b 5\nb c 2,5",
    "Köln\tb\t5\nb\tc\t2.5\t\n",
    "Our links,,\nLatency (ms),Source,Target\n5,\"Köln\",b\n,,\n2.5, b, c",
    "sep=;\nvon;nach;ms\nKöln;b;5\nb;c;2,5",
    "Köln b {'weight': 1, 'latency': 5}\nb c {'latency': 2.5}",
];

const LAB: &str = "name: lab\ntopology:\n  kinds: &k {linux: {image: x}}\n  nodes:\n    Köln: {<<: *k}\n    b:\n    \
    idle:\n  links:\n    - endpoints: [\"Köln:e1\", \"b:e1\"]\n    - endpoints: [\"b:e2\", \"host:x\"]\n    \
    - type: veth\n      endpoints:\n        - node: b\n          interface: e3\n        - node: c\n";

fn parsed(text: &str) -> Loaded {
    Map::parse(text.as_bytes()).unwrap_or_else(|error| panic!("{error} in:\n{text}"))
}

/// The links, as `a-b@microseconds`.
fn links(text: &str) -> String {
    let Map { nodes, links } = parsed(text).map;
    let shown = links.iter().map(|link| {
        format!(
            "{}-{}@{}",
            nodes[link.a].id,
            nodes[link.b].id,
            link.latency.as_micros()
        )
    });
    shown.collect::<Vec<_>>().join(" ")
}

fn refusal(text: &str) -> String {
    Map::parse(text.as_bytes()).expect_err(text).to_string()
}

#[test]
fn every_format_gives_the_same_map() {
    for sample in SAMPLES {
        assert_eq!(links(sample), "Köln-b@5000 b-c@2500", "{sample}");
    }
    assert_eq!(links(LAB), "Köln-b@1000 b-c@1000");
    assert_eq!(parsed(LAB).map.nodes.len(), 4);
}

#[test]
fn every_way_of_saving_gives_the_same_map() {
    for sample in SAMPLES.into_iter().chain([LAB]) {
        let utf16 = |order: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{sample}")
                .encode_utf16()
                .flat_map(order)
                .collect()
        };
        let saved: [Vec<u8>; 6] = [
            format!("\u{feff}{sample}").into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
            sample.chars().map(|c| c as u8).collect(),
            sample.replace('\n', "\r\n").into(),
            format!("\n\n{}\n\n", sample.replace('\n', "\n\n")).into(),
        ];
        for bytes in saved {
            assert_eq!(Map::parse(&bytes), Ok(parsed(sample)), "{sample}");
        }
    }
}

#[test]
fn a_name_may_hold_the_other_separators() {
    assert_eq!(links("A,+CA1 B,+CA2 4"), "A,+CA1-B,+CA2@4000");
    assert_eq!(links("A,+CA1 B,+CA2"), "A,+CA1-B,+CA2@1000");
    assert_eq!(links("Rack 1,Rack 2"), "Rack 1-Rack 2@1000");
    assert_eq!(
        links("New York\tSan Jose, CA\t20"),
        "New York-San Jose, CA@20000"
    );
    assert_eq!(links(r#""a, ""b""",c"#), "a, \"b\"-c@1000");
    assert_eq!(links("<b>&\"$(x) fd00::"), "<b>&\"$(x)-fd00::@1000");
}

#[test]
fn a_first_link_is_not_taken_for_a_header() {
    assert_eq!(links("a,b\nb,c"), "a-b@1000 b-c@1000");
    assert_eq!(
        links("node1 node2 3\nnode2 node3 4"),
        "node1-node2@3000 node2-node3@4000"
    );
    assert_eq!(links("u v\n1 2"), "1-2@1000");
}

#[test]
fn subgraphs_and_chains_link_every_member() {
    assert_eq!(
        links("graph { a -- {b c} -- subgraph s { d } }"),
        "a-b@1000 a-c@1000 b-d@1000 c-d@1000"
    );
}

#[test]
fn a_number_and_its_string_are_one_node() {
    let map =
        parsed(r#"{"nodes": [{"id": 8}, {"id": 8}], "edges": [{"source": "8", "target": 9.0}]}"#)
            .map;
    assert_eq!(
        map.nodes.iter().map(|node| &node.id).collect::<Vec<_>>(),
        ["8", "9"]
    );
}

#[test]
fn loops_and_parallel_links_are_dropped_with_a_notice() {
    let text = "a b 7\nb a 3\na a\na b";
    assert_eq!(links(text), "a-b@3000");
    assert_eq!(
        parsed(text).notices,
        ["dropped 1 self-loop and 2 parallel links"]
    );
}

#[test]
fn ids_that_look_like_one_are_pointed_out() {
    for slip in ["köln", "Köln.", "Ko\u{308}ln", "Koln"] {
        let notices = parsed(&format!("Köln b\nb {slip}")).notices;
        assert!(notices[0].starts_with(&format!("took `Köln` and `{slip}` for two nodes")));
    }
    assert!(parsed("1.11 11.1").notices.is_empty());
}

#[test]
fn latency_comes_from_the_file_then_coordinates_then_the_default() {
    // A degree of the equator is 111.2 km.
    let text = "graph { a [lat=0 lon=0]; b [lat=0 lon=9]; c [lat=0 lon=1]; a -- b; a -- c [delay=7]; a -- d }";
    assert_eq!(links(text), "a-b@5004 a-c@7000 a-d@1000");
}

#[test]
fn a_broken_map_gets_its_line_and_cause() {
    for (text, expected) in [
        (
            "a b 1\nb c 2\n\nc d fast",
            "line 4: `fast` is not a latency",
        ),
        ("a b fast\nb c 2", "line 1: `fast` is not a latency"),
        ("a,b\nc", "line 2: expected two nodes"),
        ("a b -1", "line 1: the latency `-1` is not between"),
        ("a;b;1,500", "line 1: the comma in `1,500` may mark"),
        ("a,b\n\"c,d", "line 2: a quote on this line is never closed"),
        (
            "graph [\nnode [ label \"x\" ]\n]",
            "line 2: this node has no `id`",
        ),
        (
            "graph [\nnode [ id 1 ]\n",
            "line 2: expected a key or `]`, but found the end",
        ),
        (
            "graph {\na -- ;\n}",
            "line 2: expected a node, but found `;`",
        ),
        (
            "graph {\n\"a -- b\n}",
            "line 2: this string is never closed",
        ),
        (
            "<graphml>\n<edge source='a'/></graphml>",
            "line 2: this <edge> has no `target`",
        ),
        (
            "<graphml>\n<graph>\n</graphml>",
            "line 3: ill-formed document",
        ),
        ("<graphml>\n<node id='a'/>", "line 2: the file ends before"),
        ("<html></html>", "line 1: this is XML but not GraphML"),
        (
            "{\"links\": [\n{\"source\": 1}]}",
            "line 2: the link that ends here needs",
        ),
        ("{\"nodes\": []}", "line 1: missing field `links`"),
        (
            "topology:\n  links:\n    - endpoints: [a",
            "line 4: while parsing a flow sequence",
        ),
        (
            "topology:\n  links:\n    - {endpoints: [a]}",
            "line 3: the link that ends here has 1 endpoint",
        ),
        (
            "name: x\nkind: y",
            "this is YAML but not a containerlab file",
        ),
    ] {
        assert!(
            refusal(text).starts_with(expected),
            "{text:?}: {}",
            refusal(text)
        );
    }
}

#[test]
fn an_empty_map_is_refused() {
    for text in [
        "",
        "\n# nothing\n",
        "source,target",
        "graph {}",
        "graph [ ]",
        "<graphml/>",
        "{\"links\": []}",
    ] {
        assert_eq!(refusal(text), "the map is empty: it has no nodes");
    }
}

#[test]
fn what_would_take_unbounded_work_is_refused() {
    let deep = |start: &str, level: &str| format!("{start}{}", level.repeat(100_000));
    let many: String = (0..3000).map(|i| format!("n{i} ")).collect();
    for (text, expected) in [
        (deep("<graphml>", "<a>"), "nests more than"),
        (deep("graph [", "a ["), "nests more than"),
        (deep("graph {", "{"), "nests more than"),
        (deep("{\"x\":", "["), "nests more than"),
        (deep("topology:\n ", "- "), "nests more than"),
        (deep("topology: ", "["), "recursion limit"),
        (
            "<!DOCTYPE g [<!ENTITY a 'aa'><!ENTITY b '&a;&a;'>]><graphml>&b;</graphml>".into(),
            "XML entities",
        ),
        (
            format!("graph {{ {{{many}}} -- {{{many}}} }}"),
            "at most 5000000 links",
        ),
        (deep("a ", "b"), "longer than 1024 bytes"),
        (" ".repeat(MAX_FILE_BYTES + 1), "at most 64 MiB"),
    ] {
        let refusal = Map::parse(text.as_bytes()).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{}: {refusal}", excerpt(&text));
    }
}

#[test]
fn damaged_files_never_panic() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for sample in SAMPLES.into_iter().chain([LAB]).cycle().take(20_000) {
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..rng.random_range(1..4) {
            let [from, to] = [(); 2].map(|()| rng.random_range(0..bytes.len()));
            bytes[to] = bytes[from];
        }
        if let Ok(Loaded { map, .. }) = Map::parse(&bytes) {
            assert!(map.links.iter().all(|link| link.a != link.b), "{bytes:?}");
        }
    }
}
