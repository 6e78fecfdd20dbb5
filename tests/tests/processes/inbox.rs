//! What is acknowledged stays, through full disks, crashes and readers that fail.

use std::fs::{self, File};
use std::path::PathBuf;

use mesh_tests::{Background, Daemon, Launch, Mesh, Output, noise, run, wait_until};

fn files(node: &Daemon, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(node.launch.path("state/inbox")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths
        .filter(|path| path.extension().unwrap() == extension)
        .collect();
    paths.sort();
    paths
}

fn send_bytes(from: &Daemon, to: &Daemon, length: usize) -> Output {
    let file = from.launch.write("file", noise(0, length));
    from.ctl(&["send", &to.address, "--file", &file])
}

#[test]
fn acknowledged_messages_outlive_a_kill_in_mid_write() {
    let mut mesh = Mesh::line(2);
    mesh[0].json(&["send", "n1", "first"]);
    mesh[0].json(&["send", "n1", "second"]);
    let bytes = noise(3, 30 << 20);
    let file = mesh[0].launch.write("file", &bytes);
    let sending = Background::start(&mut mesh[0].command(&["send", "n1", "--file", &file]));
    wait_until("the file to start arriving", || {
        files(&mesh[1], "part").len() + files(&mesh[1], "msg").len() > 2
    });
    mesh[1].restart();
    sending.finish().success();
    mesh[1].restart();
    assert_eq!(mesh[1].json(&["status"])["inbox"]["messages"], 3);
    let received = mesh[1].ctl(&["recv", "--raw", "--count=3"]).success();
    assert!(received.stdout == [b"firstsecond", &bytes[..]].concat());
    assert_eq!(files(&mesh[1], "part").len(), 0);
}

#[test]
fn a_full_inbox_and_a_full_share_are_told_apart_and_recv_makes_room() {
    let small = Daemon::start(&["--inbox-quota=1000", "--inbox-sender-quota=600"]);
    let other = Daemon::start(&["--peer", &small.endpoint()]);
    send_bytes(&other, &small, 600).success();
    send_bytes(&other, &small, 1).failure(1, "this sender's share");
    send_bytes(&small, &small, 401)
        .failure(1, "its inbox is full")
        .failure(1, "was not delivered");
    send_bytes(&small, &small, 400).success();
    assert_eq!(small.metric("mesh_inbox_bytes"), 1000.0);
    assert!(small.ctl(&["status"]).text().contains("nine tenths full"));
    small.json(&["recv"]);
    send_bytes(&other, &small, 600).success();
}

#[test]
fn a_write_that_fails_refuses_the_sender_and_loses_nothing() {
    let node = Launch::new(&[])
        .under(&["prlimit", "--fsize=100000"])
        .start();
    node.json(&["send", &node.address, "before"]);
    let other = Daemon::start(&["--peer", &node.endpoint()]);
    send_bytes(&other, &node, 8 << 20)
        .failure(1, "its disk is full")
        .failure(1, "was not delivered");
    other.json(&["send", &node.address, "after"]);
    assert_eq!(
        node.ctl(&["recv", "--raw", "--count=2"]).text(),
        "beforeafter"
    );
    wait_until("the partial file to go", || files(&node, "part").is_empty());
}

#[test]
fn a_message_stays_until_it_has_been_written_out() {
    let node = Daemon::start(&[]);
    node.json(&["send", &node.address, "precious"]);
    let full = File::options().write(true).open("/dev/full").unwrap();
    run(node.command(&["recv"]).stdout(full)).failure(1, "cannot write the output");
    let (_, closed) = std::io::pipe().unwrap();
    assert_eq!(
        run(node.command(&["recv"]).stdout(closed)).success().stderr,
        ""
    );
    assert_eq!(node.json(&["recv", "--timeout=10"])["text"], "precious");
}

#[test]
fn a_damaged_message_is_set_aside_and_holds_up_no_other() {
    let mut node = Daemon::start(&[]);
    for text in ["truncated", "altered", "whole"] {
        node.json(&["send", &node.address, text]);
    }
    let stored = files(&node, "msg");
    fs::write(&stored[0], "{").unwrap();
    let mut bytes = fs::read(&stored[1]).unwrap();
    *bytes.iter_mut().nth_back(5).unwrap() ^= 1;
    fs::write(&stored[1], bytes).unwrap();
    node.restart();
    assert_eq!(node.ctl(&["recv"]).failure(1, "checksum").text(), "");
    assert_eq!(node.json(&["recv"])["text"], "whole");
    assert_eq!(files(&node, "damaged").len(), 2);
}
