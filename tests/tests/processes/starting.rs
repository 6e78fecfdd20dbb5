//! Starting, stopping and starting again: the key, the state folder and the sockets.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use mesh_tests::{Background, Daemon, Launch, Mesh, meshctl, meshd, run, wait_until};

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn the_key_and_the_socket_are_private_and_the_address_lasts() {
    let mut node = Daemon::start(&[]);
    let modes = ["state", "state/node.key", "socket"].map(|name| mode(&node.launch.path(name)));
    assert_eq!(modes, [0o700, 0o600, 0o660]);
    let address = node.launch.make_key();
    assert!(node.stop().success());
    assert!(!node.launch.path("socket").exists());
    node.ctl(&["status"]).failure(1, "meshd is not running");
    node.restart();
    assert_eq!(node.address, address);
}

#[test]
fn a_socket_left_by_a_crash_is_replaced() {
    let mut node = Daemon::start(&[]);
    node.kill();
    assert!(node.launch.path("socket").exists());
    node.ctl(&["send", "anyone", "x"])
        .failure(1, "meshd is not running");
    node.restart();
}

#[test]
fn variables_set_it_up_and_missing_folders_are_made() {
    let place = Launch::new(&[]);
    let socket = place.path("run/meshd/socket");
    let mut daemon = Command::new(meshd());
    daemon
        .env("MESHD_STATE_DIR", place.path("var/lib/meshd"))
        .env("MESHD_SOCKET", &socket);
    daemon
        .env("MESHD_LISTEN", place.endpoint())
        .env("MESHD_OPEN", "true")
        .env("MESHD_NAME", "Alice");
    let _daemon = Background::start(&mut daemon);
    wait_until("the socket", || socket.exists());
    let status = run(Command::new(meshctl())
        .env("MESH_SOCKET", &socket)
        .args(["status", "--json"]));
    assert_eq!(status.success().json()["name"], "alice");
}

#[test]
fn a_second_daemon_is_refused_whatever_it_would_share() {
    let first = Daemon::start(&[]);
    run(&mut first.launch.command()).failure(1, "another meshd is using the state folder");
    let same_port = Launch::new(&["--listen", &first.endpoint()]);
    run(&mut same_port.command())
        .failure(1, "in use")
        .failure(1, &first.endpoint());
    run(&mut Launch::new(&["--metrics", &first.endpoint()]).command()).failure(1, "--metrics");

    let other = Launch::new(&[]);
    let with_socket = |socket: &Path| {
        let mut command = Command::new(meshd());
        command
            .args(["--open", "--listen", &other.endpoint(), "--socket"])
            .arg(socket);
        run(command.arg("--state-dir").arg(other.path("state")))
    };
    with_socket(&first.launch.path("socket")).failure(1, "another meshd is listening");
    with_socket(other.write("notes", "mine").as_ref()).failure(1, "not a socket");
    assert_eq!(fs::read(other.path("notes")).unwrap(), b"mine");
    first.deliver_to(&first, &[]);
}

#[test]
fn a_damaged_key_or_a_later_format_is_refused_and_left_alone() {
    let launch = Launch::new(&[]);
    let address = launch.make_key();
    let key = fs::read_to_string(launch.path("state/node.key")).unwrap();
    for damaged in ["", &key[..40]] {
        launch.write("state/node.key", damaged);
        run(&mut launch.command()).failure(1, "is damaged");
        assert_eq!(
            fs::read_to_string(launch.path("state/node.key")).unwrap(),
            damaged
        );
    }
    launch.write(
        "state/node.key",
        format!("\u{feff}{}", key.replace('\n', "\r\n")),
    );
    assert_eq!(launch.make_key(), address);
    launch.write("state/format", "2\n");
    run(&mut launch.command()).failure(1, "format \"2\"");
}

#[test]
fn check_judges_the_settings_and_changes_nothing() {
    let mut launch = Launch::new(&[]);
    launch.flags = vec![
        "--check".into(),
        "--config".into(),
        launch.write("meshd.toml", "open = true"),
    ];
    run(&mut launch.command()).success();
    launch.write("meshd.toml", "open = true\npeers = []");
    run(&mut launch.command()).failure(2, r#"line 2: unknown key "peers"; the nearest is "peer""#);
    launch.write("meshd.toml", "");
    run(&mut launch.command())
        .failure(2, "--secret-file")
        .failure(2, "--allow")
        .failure(2, "--open");
    assert!(!launch.path("state").exists());
}

#[test]
fn a_node_that_kept_only_its_key_sends_and_receives_again() {
    let mut mesh = Mesh::line(3);
    mesh[0].deliver_to(&mesh[2], &[]);
    mesh[2].deliver_to(&mesh[0], &[]);
    // Node 2 dials its link, and node 0 only accepts one.
    for (restarted, other) in [(2, 0), (0, 2)] {
        mesh[restarted].kill();
        fs::remove_dir_all(mesh[restarted].launch.path("state/inbox")).unwrap();
        mesh[restarted].restart();
        mesh[other].deliver_to(&mesh[restarted], &[]);
        mesh[restarted].deliver_to(&mesh[other], &[]);
    }
}

#[test]
fn both_programs_write_their_manuals_and_completions() {
    let out = tempfile::tempdir().unwrap();
    run(Command::new(meshd())
        .arg("--generate-manuals")
        .arg(out.path()))
    .success();
    run(Command::new(meshctl())
        .arg("generate-manuals")
        .arg(out.path()))
    .success();
    for (file, word) in [
        ("man/meshd.1", "secret"),
        ("man/meshctl-send.1", "timeout"),
        ("completions/meshd.bash", "--secret-file"),
        ("completions/_meshctl", "recv"),
    ] {
        assert!(
            fs::read_to_string(out.path().join(file))
                .unwrap()
                .contains(word),
            "{file}"
        );
    }
}

#[test]
fn the_demo_delivers_before_and_after_killing_a_relay() {
    let mut demo = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/demo"));
    let shown = run(demo.env("MESHD", meshd()).env("MESHCTL", meshctl())).success();
    for line in [": hello\n", ": hello-again\n", "  bob\n", "  erin\n"] {
        assert!(shown.text().contains(line), "{}", shown.text());
    }
}
