//! Daemons under the faults of real hosts and networks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use mesh_tests::{Daemon, Launch, noise, wait_until};

use crate::lab::{Disk, hosts, ip_mesh};

#[track_caller]
fn wait_for_error(daemon: &Daemon, words: &str) {
    wait_until(words, || {
        daemon.json(&["peers"]).to_string().contains(words)
    });
}

#[test]
#[ignore = "needs root"]
fn a_name_is_resolved_at_every_dial_and_every_answer_is_tried() {
    let [near, far, other] = hosts(&[(0, 1), (0, 2)]);
    let files = Launch::new(&[]);
    let (names, switch) = (
        files.write("hosts", ""),
        files.write("nsswitch.conf", "hosts: files\n"),
    );
    let mounts =
        format!("mount --bind {names} /etc/hosts; mount --bind {switch} /etc/nsswitch.conf;");
    let dialler = near
        .launch_after(&mounts, &["--peer=peer.test:7000"])
        .start();
    wait_for_error(&dialler, "cannot resolve");
    let (mut first, second) = (far.start(&[]), other.start(&[]));
    fs::write(
        &names,
        "198.18.0.9 peer.test\n2001:db8::1 peer.test\n198.18.0.2 peer.test\n",
    )
    .unwrap();
    first.wait_for_links(1);
    fs::write(&names, "198.18.1.2 peer.test\n").unwrap();
    first.stop();
    second.wait_for_links(1);
}

#[test]
#[ignore = "needs root"]
fn a_wildcard_listener_answers_from_the_address_that_was_dialled() {
    let [near, far] = hosts(&[(0, 1)]);
    near.sh("ip address add 2001:db8::1/64 dev e0");
    far.sh(
        "for ip in 198.18.0.3/24 2001:db8::2/64 2001:db8::3/64; do ip address add $ip dev e0; done",
    );
    let _listener = far.start(&["--listen=0.0.0.0:7001"]);
    for peer in [
        "198.18.0.3:7000",
        "198.18.0.3:7001",
        "[2001:db8::2]:7000",
        "[2001:db8::3]:7000",
    ] {
        let mut dialler = near.start(&["--peer", peer]);
        dialler.wait_for_links(1);
        dialler.stop();
    }
}

#[test]
#[ignore = "needs root"]
fn a_link_local_peer_is_dialled_by_its_zone_even_if_the_interface_comes_late() {
    let [near, far] = hosts(&[(0, 1)]);
    far.sh("ip address add fe80::2/64 dev e0");
    let (dialler, listener) = (near.start(&["--peer=[fe80::2%late]:7000"]), far.start(&[]));
    wait_for_error(&dialler, "there is no interface late");
    near.sh("ip link set e0 down; ip link set e0 name late up");
    dialler.deliver_to(&listener, &[]);
}

#[test]
#[ignore = "needs root"]
fn a_link_returns_when_the_dialler_changes_its_address() {
    let ([near, far], [first, last]) = &ip_mesh::<2>(&[(0, 1)], &[]);
    near.wait_to_reach(last);
    far.sh("ip address delete 198.18.0.2/24 dev e0; ip address add 198.18.0.9/24 dev e0");
    wait_until("the new address", || {
        first.json(&["peers"])["peers"][0]["endpoint"] == "198.18.0.9:7000"
    });
    near.wait_to_reach(last);
}

#[test]
#[ignore = "needs root"]
fn blocked_udp_is_named_and_logged_once_and_the_link_comes_when_it_is_let_through() {
    let [near, far] = hosts(&[(0, 1)]);
    far.drop_arriving(0, "udp dport 7000");
    let (dialler, _listener) = (near.start(&["--peer=198.18.0.2:7000"]), far.start(&[]));
    wait_until("two failed dials", || {
        near.count("event=\"dial_failed\"") >= 2
    });
    wait_for_error(&dialler, "UDP is blocked");
    far.sh("nft flush ruleset");
    dialler.wait_for_links(1);
    assert_eq!(dialler.log().matches("no link with").count(), 1);
}

#[test]
#[ignore = "needs root"]
fn neighbours_are_discovered_by_either_ip_version_under_the_usual_admission() {
    let [hub, by_ipv6, by_ipv4, unasked, stranger] = hosts(&[(0, 1), (0, 2), (0, 3), (0, 4)]);
    by_ipv6.sh("ip -4 address flush dev e0");
    by_ipv4.sh("sysctl net.ipv6.conf.e1.disable_ipv6=1");
    let centre = hub.start(&[
        "--discover=e0",
        "--discover=e1",
        "--discover=e2",
        "--discover=e3",
    ]);
    let quiet = unasked.start(&[]);
    let refused = stranger.start(&["--discover=e3", "--allow=fd6d::1"]);
    let found = [
        by_ipv6.start(&["--discover=e0"]),
        by_ipv4.start(&["--discover=e1"]),
    ];
    found[0].deliver_to(&found[1], &[]);
    wait_for_error(&centre, "not allowed");
    wait_until("the link's kind", || {
        found[0].json(&["peers"])["peers"][0]["kind"] == "discovered"
    });
    for daemon in [quiet, refused] {
        assert_eq!(daemon.json(&["status"])["links"], 0);
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_refuses_the_sender_and_loses_nothing_even_over_a_restart() {
    let launch = Launch::new(&[]);
    // Dropped after the disk, so that its folder can be removed.
    let mut node;
    let disk = Disk::mount(launch.path("state"), "size=1m");
    node = launch.start();
    let (address, other) = (
        node.address.clone(),
        Daemon::start(&["--peer", &node.endpoint()]),
    );
    other.json(&["send", &address, "before"]);
    let large = other.launch.write("large", noise(0, 2 << 20));
    other
        .ctl(&["send", &address, "--file", &large])
        .failure(1, "its disk is full");
    node.kill();
    assert!(fs::write(disk.0.join("filler"), noise(0, 2 << 20)).is_err());
    node.restart();
    assert_eq!(node.address, address);
    fs::write(disk.0.join("more filler"), noise(0, 2 << 20)).unwrap_err();
    other
        .ctl(&["send", &address, "refused"])
        .failure(1, "its disk is full");
    assert_eq!(node.json(&["recv"])["text"], "before");
    other.deliver_to(&node, &[]);
}

#[test]
#[ignore = "needs root and libfaketime"]
fn the_wall_clock_may_start_at_1970_and_jump_either_way() {
    let [near, far] = hosts(&[(0, 1)]);
    let files = Launch::new(&[]);
    let clock = files.write("clock", "@1970-01-02 00:00:01");
    let fake = format!(
        "export LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketimeMT.so.1) FAKETIME_TIMESTAMP_FILE={clock} \
         FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1;"
    );
    let odd = near
        .launch_after(&fake, &["--peer=198.18.0.2:7000"])
        .start();
    let sound = far.start(&[]);
    assert!(odd.log().contains("1970-01-0"), "the clock was not faked");
    for offset in ["+1d", "-1d", "+0"] {
        odd.deliver_to(&sound, &[]);
        sound.deliver_to(&odd, &[]);
        fs::rename(files.write("next", offset), &clock).unwrap();
    }
    assert_eq!(far.count("event=\"up\""), 1);
}

#[test]
#[ignore = "needs root"]
fn no_healthy_link_dies_while_every_core_is_busy_for_a_minute() {
    let (hosts, daemons) = ip_mesh::<4>(&[(0, 1), (1, 2), (2, 3)], &[]);
    hosts[0].wait_to_reach(&daemons[3]);
    let done = AtomicBool::new(false);
    let pings = thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let pings = hosts[0].attempt(&format!("ping -q -i0.01 -w60 {}", daemons[3].address));
        done.store(true, Ordering::Relaxed);
        pings
    });
    pings.success();
    for host in &hosts {
        assert_eq!(
            host.count("event=\"dead\"") + host.count("event=\"closed\""),
            0
        );
    }
}
