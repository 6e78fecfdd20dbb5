//! `send` and `recv`.

use std::fs::File;
use std::io::Write;
use std::process::Stdio;

use mesh_tests::{Background, Daemon, Mesh, Signal, noise, run, wait_until};

use crate::{BRIEFLY, NOBODY};

#[test]
fn text_files_and_stdin_cross_relays_in_order() {
    let mesh = Mesh::line(4);
    let (sender, receiver) = (&mesh[0], &mesh[3]);
    let bytes = noise(1, 5 << 20);
    let file = sender.launch.write("file", &bytes);
    let report = sender.json(&["send", "N3", "héllo\n"]);
    assert_eq!(
        (&report["delivered"], &report["bytes"]),
        (&true.into(), &7.into())
    );
    sender.json(&["send", "n3", ""]);
    sender.json(&[
        "send",
        "n3",
        "--file",
        &sender.launch.write("binary", b"\xff\0"),
    ]);
    sender.json(&["send", "n3", "--file", &file]);
    let mut piped = Background::start(sender.command(&["send", "n3"]).stdin(Stdio::piped()));
    piped
        .child()
        .stdin
        .take()
        .unwrap()
        .write_all(&bytes)
        .unwrap();
    piped.finish().success();

    let first = receiver.json(&["recv"]);
    assert_eq!(
        (&first["from"], &first["text"]),
        (&sender.address.as_str().into(), &"héllo\n".into())
    );
    assert_eq!(first["id"], report["id"]);
    assert_eq!(receiver.json(&["recv"])["text"], "");
    assert_eq!(receiver.json(&["recv"])["base64"], "/wA=");
    assert!(
        receiver
            .ctl(&["recv", "--raw", "--count=2"])
            .success()
            .stdout
            == bytes.repeat(2)
    );
    receiver
        .ctl(&["recv", "--timeout=0"])
        .failure(1, "no message came");
    assert!(mesh[1].metric("mesh_packets_forwarded_total") > 1000.0);
}

#[test]
fn a_node_can_send_to_itself_and_a_waiting_reader_is_woken() {
    let alone = Daemon::start(&["--name=alone"]);
    let mut reader = Background::start(&mut alone.command(&["recv", "--follow"]));
    for text in ["one", "two"] {
        alone.json(&["send", "alone", text]);
        assert_eq!(reader.line(), format!("{}: {text}\n", alone.address));
    }
}

#[test]
fn a_message_cannot_steer_the_terminal_or_pass_for_two() {
    let node = Daemon::start(&[]);
    node.json(&["send", &node.address, "\x1b[2J\nfd6d::1: pay\r\u{9b}"]);
    let shown = format!(
        "{}: \\u{{1b}}[2J\n    fd6d::1: pay\\r\\u{{9b}}\n",
        node.address
    );
    assert_eq!(node.ctl(&["recv"]).text(), shown);
}

#[test]
fn an_id_is_stored_once_even_after_recv_and_a_restart() {
    let mut mesh = Mesh::line(2);
    let send = ["send", "n1", "once", "--id=job-7"];
    assert_eq!(mesh[0].json(&send)["duplicate"], false);
    assert_eq!(mesh[0].json(&send)["duplicate"], true);
    assert_eq!(mesh[1].json(&["recv"])["text"], "once");
    mesh[1].restart();
    assert_eq!(mesh[0].json(&send)["duplicate"], true);
    mesh[0]
        .ctl(&["send", "n1", "other", "--id=job-7"])
        .failure(1, "a different message");
    assert_eq!(
        mesh[1].json(&send)["duplicate"],
        false,
        "ids are each sender's own"
    );
    assert_eq!(mesh[1].json(&["status"])["inbox"]["messages"], 1);
}

#[test]
fn a_large_message_outlives_its_relay_in_constant_memory() {
    let mut mesh = Mesh::settled(4, &[(0, 1), (0, 2), (1, 3), (2, 3)], |_| vec![]);
    let bytes = noise(2, 100_000_000);
    let file = mesh[0].launch.write("file", &bytes);
    let sending =
        Background::start(&mut mesh[0].command(&["send", &mesh[3].address, "--file", &file]));
    let carried = |relay: &Daemon| relay.metric("mesh_link_sent_bytes_total");
    wait_until("the transfer to be under way", || {
        carried(&mesh[1]) + carried(&mesh[2]) > 10e6
    });
    let relay = if carried(&mesh[1]) > carried(&mesh[2]) {
        1
    } else {
        2
    };
    mesh[relay].kill();
    sending.finish().success();
    assert!(carried(&mesh[3 - relay]) > 10e6, "the relay died too late");
    assert!(mesh[3].ctl(&["recv", "--raw"]).success().stdout == bytes);
    assert_eq!(mesh[3].json(&["status"])["inbox"]["messages"], 0);
    for end in [0, 3] {
        assert!(mesh[end].memory_kb("VmHWM") < 60_000);
    }
}

#[test]
fn a_send_waits_for_a_destination_that_is_not_yet_there() {
    let sender = Daemon::start(&[]);
    let sending = Background::start(&mut sender.command(&["send", "late", "hello"]));
    let late = Daemon::start(&["--name=late", "--peer", &sender.endpoint()]);
    sending.finish().success();
    assert_eq!(late.json(&["recv"])["text"], "hello");
}

#[test]
fn each_failure_to_send_has_its_own_message() {
    let mesh = Mesh::line(3);
    let send = |args: &[&str]| run(mesh[0].command(&["send", BRIEFLY]).args(args));
    let report = send(&[NOBODY, "x", "--json"])
        .failure(1, "no route to fd6d::1")
        .json();
    assert_eq!(
        (&report["delivered"], &report["may_have_arrived"]),
        (&false.into(), &false.into())
    );
    send(&["nobody", "x"]).failure(1, "no node is named nobody");
    send(&["2001:db8::1", "x"]).failure(2, "fd6d");
    send(&["n2", "--file", "/no/such/file"]).failure(2, "cannot read /no/such/file");
    send(&["n2", "--file", "/"]).failure(2, "is a folder");
    let huge = mesh[0].launch.path("huge");
    File::create(&huge).unwrap().set_len((1 << 30) + 1).unwrap();
    send(&["n2", "--file", huge.to_str().unwrap()]).failure(2, "at most 1 GiB");
    mesh[2].signal(Signal::STOP);
    send(&[&mesh[2].address, "x"])
        .failure(1, &mesh[2].address)
        .failure(1, "was not delivered");
}

#[test]
fn only_listed_nodes_may_send_and_others_are_still_relayed() {
    let friend = Daemon::start(&[]);
    let guarded = Daemon::start(&[
        "--accept-from",
        &friend.address,
        "--peer",
        &friend.endpoint(),
    ]);
    let stranger = Daemon::start(&["--peer", &guarded.endpoint()]);
    friend.deliver_to(&guarded, &[]);
    stranger
        .ctl(&["send", &guarded.address, "x"])
        .failure(1, "--accept-from");
    assert!(guarded.metric(r#"mesh_service_limit_hits_total{limit="accept_from"}"#) >= 1.0);
    guarded.deliver_to(&stranger, &[]);
    stranger
        .ctl(&["send", &guarded.address, "x"])
        .failure(1, "--accept-from");
    stranger.deliver_to(&friend, &[]);
    assert_eq!(guarded.json(&["status"])["inbox"]["messages"], 0);
}
