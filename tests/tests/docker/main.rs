//! Tests of `deploy/testbed`. They need root, and Docker on this host. Run them with `--ignored`.

mod maps;
mod monitoring;
mod testbed;

use mesh_tests::wait_until;

use crate::monitoring::Prometheus;
use crate::testbed::{Testbed, docker};

/// One test, since starting the containers takes far longer than all that is asked of them.
#[test]
#[ignore = "needs Docker"]
fn the_default_testbed_delivers_and_is_monitored() {
    let testbed = Testbed::up(1, &[]);
    assert_eq!(testbed.nodes().len(), 8);
    let prometheus = Prometheus(testbed.prometheus_port());
    wait_until("every node to be scraped", || {
        prometheus.value("sum(up{job='meshd'})") == Some(8.0)
    });
    let forwarded = || prometheus.value("sum(mesh_packets_forwarded_total)");
    let before = forwarded().unwrap();

    testbed
        .script(&["ctl", "alder", "send", "hazel", "hello"])
        .success();
    let received = testbed.script(&["ctl", "hazel", "recv", "--raw"]).success();
    assert_eq!(received.text(), "hello");
    assert!(testbed.path("alder", "hazel", "auto").len() >= 5);
    wait_until("the forwarded counter to rise", || {
        forwarded() > Some(before)
    });

    prometheus.check_dashboard();
    prometheus.check_alert_rules();
    only_neighbours_link(&testbed);
    a_node_keeps_its_key_and_inbox(&testbed);
    mistakes_are_explained(&testbed);

    let ours = format!("label=com.docker.compose.project={}", testbed.project());
    drop(testbed);
    for kind in ["container", "network", "volume", "image"] {
        assert_eq!(docker(&[kind, "ls", "--quiet", "--filter", &ours]), "");
    }
}

fn only_neighbours_link(testbed: &Testbed) {
    let alder_reaches = |node| {
        let listen = testbed.json(node, &["status"])["listen"][0].take();
        let (ip, _) = listen.as_str().unwrap().split_once(':').unwrap();
        let ping = testbed.in_network_of("alder", &["ping", "-c", "1", "-W", "2", ip]);
        ping.code == Some(0)
    };
    assert!(alder_reaches("birch") && !alder_reaches("hazel"));
    assert_eq!(testbed.json("alder", &["status"])["links"], 2);
}

fn a_node_keeps_its_key_and_inbox(testbed: &Testbed) {
    assert_eq!(testbed.inspect("cedar", "{{.Config.User}}"), "65532:65532");
    let address = testbed.address("cedar");
    testbed.ctl("elm", &["send", "cedar", "kept"]).success();
    testbed.script(&["kill", "cedar"]).success();
    testbed.script(&["start", "cedar"]).success();
    wait_until("cedar to answer", || {
        testbed.ctl("cedar", &["status"]).code == Some(0)
    });
    assert_eq!(testbed.address("cedar"), address);
    assert_eq!(testbed.json("cedar", &["recv"])["text"], "kept");
}

fn mistakes_are_explained(testbed: &Testbed) {
    testbed
        .script(&["ctl", "oak", "status"])
        .failure(2, "the nodes are alder, birch");
    testbed
        .script(&["cut", "alder", "hazel"])
        .failure(2, "no link between");
}
