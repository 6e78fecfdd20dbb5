//! Ordinary programs across the IP interface.

use std::fs;

use mesh_tests::{Background, Daemon, Signal, noise, run, wait_until};

use crate::lab::{Host, hosts, ip_mesh};

const SQUARE: [(usize, usize); 4] = [(0, 1), (0, 2), (1, 3), (2, 3)];

/// A file on its way from one host's web server to another's curl.
struct Download<'a> {
    to: &'a Daemon,
    contents: Vec<u8>,
    curl: Background,
    _server: Background,
}

impl<'a> Download<'a> {
    fn start(from: (&Host, &Daemon), to: (&Host, &'a Daemon), contents: Vec<u8>) -> Self {
        from.1.launch.write("file", &contents);
        let (folder, copy) = (from.1.launch.path(""), to.1.launch.path("copy"));
        let server = format!("python3 -m http.server -b :: -d {} 8000", folder.display());
        let url = format!("http://[{}]:8000/file", from.1.address);
        Self {
            _server: from.0.serve(8000, &server),
            curl: to.0.spawn(&format!(
                "curl -sS --noproxy '*' -m 60 -o {} {url}",
                copy.display()
            )),
            to: to.1,
            contents,
        }
    }

    #[track_caller]
    fn wait_until_under_way(&self) {
        let size = || fs::metadata(self.to.launch.path("copy")).map_or(0, |file| file.len());
        wait_until("the download to begin", || size() > 100_000);
        assert!(size() < self.contents.len() as u64, "it was over too soon");
    }

    #[track_caller]
    fn assert_arrives(self) {
        self.curl.finish().success();
        assert!(fs::read(self.to.launch.path("copy")).unwrap() == self.contents);
    }
}

fn slow_down(host: &Host, cable: usize, mbit: u32) {
    host.sh(&format!(
        "tc qdisc add dev e{cable} root tbf rate {mbit}mbit burst 16kb latency 500ms"
    ));
}

#[test]
#[ignore = "needs root"]
fn ping_curl_and_iperf3_cross_three_hops_and_the_first_packet_is_not_lost() {
    let ([near, .., far], [first, .., last]) = &ip_mesh::<4>(&[(0, 1), (1, 2), (2, 3)], &[]);
    assert_eq!(first.path_to(last, "ring").len(), 4);
    near.sh(&format!("ping -c1 -W10 {}", last.address));
    Download::start((far, last), (near, first), noise(1, 50 << 20)).assert_arrives();
    let _server = far.serve(5201, "iperf3 --server");
    let report = near
        .attempt(&format!("iperf3 --json -t1 -P4 -c {}", last.address))
        .success()
        .json();
    assert!(report["end"]["sum_received"]["bytes"].as_u64().unwrap() > 1 << 20);
}

#[test]
#[ignore = "needs root"]
fn a_download_outlives_its_relay() {
    let (hosts, daemons) = ip_mesh::<4>(&SQUARE, &[]);
    [2, 3]
        .into_iter()
        .for_each(|cable| slow_down(&hosts[3], cable, 40));
    hosts[0].wait_to_reach(&daemons[3]);
    let download = Download::start(
        (&hosts[3], &daemons[3]),
        (&hosts[0], &daemons[0]),
        noise(2, 20 << 20),
    );
    download.wait_until_under_way();
    let sent = |relay: &&Daemon| {
        let peers = relay.json(&["peers"]);
        peers["peers"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|peer| peer["sent_bytes"].as_u64())
            .max()
    };
    daemons[1..3]
        .iter()
        .max_by_key(sent)
        .unwrap()
        .signal(Signal::KILL);
    download.assert_arrives();
}

#[test]
#[ignore = "needs root"]
fn a_capture_at_a_relay_holds_no_plaintext() {
    let ([near, relay, far], [first, middle, last]) = &ip_mesh::<3>(&[(0, 1), (1, 2)], &[]);
    near.wait_to_reach(last);
    let file = middle.launch.path("capture");
    let _capture = relay.spawn(&format!("tcpdump -i any -Z root -U -w {}", file.display()));
    wait_until("the capture to begin", || file.exists());
    Download::start((far, last), (near, first), b"top secret ".repeat(50_000)).assert_arrives();
    wait_until("the capture to fill", || {
        fs::metadata(&file).unwrap().len() > 500_000
    });
    assert!(
        !fs::read(file)
            .unwrap()
            .windows(10)
            .any(|bytes| bytes == b"top secret")
    );
}

#[test]
#[ignore = "needs root"]
fn packets_arrive_when_the_underlay_shrinks_to_1280_in_mid_transfer_and_says_nothing() {
    let ([near, far], [first, last]) = &ip_mesh::<2>(&[(0, 1)], &[]);
    slow_down(far, 0, 40);
    let download = Download::start((far, last), (near, first), noise(3, 10 << 20));
    download.wait_until_under_way();
    for host in [near, far] {
        host.sh("ip link set e0 gso_max_segs 1");
        host.drop_arriving(0, "ip length gt 1280");
    }
    download.assert_arrives();
    for size in [1_280 - 48, 5_000] {
        let ping = format!("ping -c1 -W1 -s{size} {}", last.address);
        wait_until("a large ping", || near.attempt(&ping).code == Some(0));
    }
}

#[test]
#[ignore = "needs root"]
fn a_large_packet_arrives_or_is_told_that_it_is_too_big() {
    let ([near, far], [_, last]) = &ip_mesh::<2>(&[(0, 1)], &["--tun-mtu=65535"]);
    for host in [near, far] {
        host.sh("ip link set e0 mtu 1280");
    }
    near.wait_to_reach(last);
    let ping = |size| format!("ping -c1 -W10 -Mdo -s{size} {}", last.address);
    near.sh(&ping(1_280 - 48));
    near.sh(&ping(16_000));
    let answer = near.attempt(&ping(30_000));
    assert!(
        answer.text().contains("Packet too big: mtu=16384"),
        "{}",
        answer.text()
    );
}

#[test]
#[ignore = "needs root"]
fn a_node_that_never_was_or_has_gone_is_unreachable_and_one_that_restarts_is_reached_again() {
    let ([near, _middle, _far], [_first, _relay, mut last]) = ip_mesh::<3>(&[(0, 1), (1, 2)], &[]);
    let is_unreachable = |address: &str| {
        near.attempt(&format!("ping -c1 -W4 {address}"))
            .text()
            .contains("unreachable")
    };
    near.wait_to_reach(&last);
    assert!(is_unreachable("fd6d::1"));
    last.restart();
    near.wait_to_reach(&last);
    last.kill();
    let pings = near.attempt(&format!("ping -c1000 -i0.1 -w30 {}", last.address));
    assert!(
        pings.text().contains("Address unreachable"),
        "{}",
        pings.text()
    );
}

#[test]
#[ignore = "needs root"]
fn pings_go_round_a_link_that_falls_silent_and_draw_no_error() {
    let (hosts, daemons) = ip_mesh::<4>(&SQUARE, &[]);
    hosts[0].wait_to_reach(&daemons[1]);
    // With a deadline, ping ends at the first error, or once it has all its answers.
    let mut pings = hosts[0].spawn(&format!(
        "stdbuf -oL ping -c400 -i0.01 -w40 {}",
        daemons[1].address
    ));
    while !pings.line().contains("bytes from") {}
    hosts[..2].iter().for_each(|host| host.drop_arriving(0, ""));
    assert!(pings.finish().success().text().contains(" 400 received"));
    wait_until("the link's death", || hosts[0].count("event=\"dead\"") == 1);
}

#[test]
#[ignore = "needs root"]
fn a_flooded_slow_link_stays_up_and_carries_other_flows() {
    let ([near, far], [_, last]) = &ip_mesh::<2>(&[(0, 1)], &[]);
    slow_down(near, 0, 2);
    near.wait_to_reach(last);
    let _server = far.serve(5201, "iperf3 --server");
    let _flood = near.spawn(&format!("iperf3 -u -b30M -t30 -c {}", last.address));
    wait_until("the queue to overflow", || {
        near.count("reason=\"queue_delay\"") > 0
    });
    let pings = near.sh(&format!("ping -c40 -i0.1 -W10 {}", last.address));
    assert!(pings.contains(" 40 received"), "{pings}");
    assert_eq!(near.count("event=\"up\""), 1);
}

#[test]
#[ignore = "needs root"]
fn a_packet_from_another_source_address_is_dropped_and_counted() {
    let ([near, _far], [_, last]) = &ip_mesh::<2>(&[(0, 1)], &[]);
    near.wait_to_reach(last);
    near.sh("ip address add fd6d::2/128 dev lo");
    assert_eq!(
        near.attempt(&format!("ping -c1 -W0.2 -I fd6d::2 {}", last.address))
            .code,
        Some(1)
    );
    wait_until("the count", || {
        near.count("reason=\"ip_wrong_source\"") == 1
    });
}

#[test]
#[ignore = "needs root"]
fn what_keeps_the_interface_from_being_made_is_mended_or_named() {
    let [host] = hosts(&[]);
    let refusal = |before: &str, cure: &str| {
        run(&mut host.launch_after(before, &["--tun=mesh0"]).command()).failure(1, cure);
    };
    refusal(
        "set -- setpriv --bounding-set=-net_admin \"$@\";",
        "CAP_NET_ADMIN",
    );
    refusal(
        "mount -t tmpfs -o ro none /dev/net;",
        "--device /dev/net/tun",
    );
    host.sh("sysctl net.ipv6.conf.default.disable_ipv6=1");
    refusal(
        "mount --bind -o ro /proc/sys /proc/sys;",
        "IPv6 is switched off",
    );
    let daemon = host.start(&["--tun=mesh0"]);
    assert!(host.sh("ip address show mesh0").contains(&daemon.address));
}

#[test]
#[ignore = "needs root"]
fn a_run_of_udp_datagrams_arrives_one_by_one() {
    let ([near, far], [first, last]) = &ip_mesh::<2>(&[(0, 1)], &[]);
    near.wait_to_reach(last);
    let python = |name: &str, code: &str| {
        let script = format!("from socket import *\ns = socket(AF_INET6, SOCK_DGRAM)\n{code}");
        format!("python3 -u {}", first.launch.write(name, script))
    };
    let receive =
        "s.settimeout(40); s.bind(('::', 9)); print(); print([len(s.recv(9000)) for _ in 'abc'])";
    let mut receiver = far.spawn(&python("receive.py", receive));
    receiver.line();
    // 103 is UDP_SEGMENT.
    let send = format!(
        "s.setsockopt(SOL_UDP, 103, 1000); s.sendto(b'x' * 2501, ('{}', 9))",
        last.address
    );
    near.sh(&python("send.py", &send));
    assert_eq!(receiver.line(), "[1000, 1000, 501]\n");
}
