//! Daemons under steady sends while nodes are killed, frozen and added, and lossy wires are cut.
//!
//! `CHAOS_SEED` replays a choice of faults, though not their timing.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use mesh_tests::{Daemon, Mesh, Signal, Wire, meshctl, noise, run};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const LOSS_PERCENT: u32 = 5;
const SENDERS: u64 = 8;
const BETWEEN_SENDS: Duration = Duration::from_millis(100);
const BETWEEN_FAULTS: Duration = Duration::from_secs(1);
/// Each fault lasts until this many more have begun, which is long enough for its links to be given up.
const FAULTS_AT_ONCE: usize = 4;
/// What a daemon may gain from a quarter of the run to its end: sessions, and buffers that it keeps.
const MEMORY_SLACK_KB: u64 = 6_000;
const DESCRIPTOR_SLACK: usize = 4;

#[test]
fn a_short_run_loses_doubles_and_alters_nothing() {
    chaos(8, Duration::from_secs(12));
}

#[test]
#[ignore = "takes ten minutes"]
fn ten_minutes_with_25_daemons() {
    chaos(25, Duration::from_secs(600));
}

enum Fault {
    Killed(usize),
    Frozen(usize),
    Cut(usize),
}

/// What a sender needs to know of a node.
#[derive(Clone)]
struct Member {
    address: String,
    socket: PathBuf,
}

struct Sent {
    from: String,
    to: String,
    text: String,
    acknowledged: bool,
}

struct Field<'a> {
    mesh: Mesh,
    wires: Vec<Wire>,
    members: &'a Mutex<Vec<Member>>,
    faults: Vec<Fault>,
    rng: ChaCha8Rng,
    /// The first nodes are never killed, so that a leak in them would build up.
    veterans: usize,
}

impl Field<'_> {
    /// Adds a node, with wires to the last one and to a random one.
    fn join(&mut self) {
        let mut flags = Vec::new();
        if let Some(last) = self.mesh.len().checked_sub(1) {
            for peer in [last, self.rng.random_range(0..=last)] {
                let wire = Wire::to(&self.mesh[peer].endpoint());
                wire.set_loss(LOSS_PERCENT);
                flags.push(format!("--peer={}", wire.endpoint()));
                self.wires.push(wire);
            }
        }
        let daemon = Daemon::start(&flags.iter().map(String::as_str).collect::<Vec<_>>());
        let member = Member {
            address: daemon.address.clone(),
            socket: daemon.launch.path("socket"),
        };
        self.members.lock().unwrap().push(member);
        self.mesh.0.push(daemon);
    }

    fn strike(&mut self) {
        let node = self.rng.random_range(0..self.mesh.len());
        let struck =
            |fault: &Fault| matches!(fault, Fault::Killed(n) | Fault::Frozen(n) if *n == node);
        let well = !self.faults.iter().any(struck);
        let fault = match self.rng.random_range(0..3) {
            0 if well && node >= self.veterans => {
                self.mesh[node].kill();
                Fault::Killed(node)
            }
            1 if well => {
                self.mesh[node].signal(Signal::STOP);
                Fault::Frozen(node)
            }
            _ => {
                let wire = self.rng.random_range(0..self.wires.len());
                self.wires[wire].set_loss(100);
                Fault::Cut(wire)
            }
        };
        self.faults.push(fault);
    }

    fn mend_all_but(&mut self, kept: usize) {
        while self.faults.len() > kept {
            match self.faults.remove(0) {
                Fault::Killed(node) => self.mesh[node].restart(),
                Fault::Frozen(node) => self.mesh[node].signal(Signal::CONT),
                Fault::Cut(wire) => self.wires[wire].set_loss(LOSS_PERCENT),
            }
        }
    }

    /// Each veteran's own memory in kB, and its open descriptors.
    fn footprints(&self) -> Vec<(u64, usize)> {
        let descriptors = |node: &Daemon| {
            fs::read_dir(format!("/proc/{}/fd", node.pid()))
                .unwrap()
                .count()
        };
        self.mesh[..self.veterans]
            .iter()
            .map(|node| (node.memory_kb("RssAnon"), descriptors(node)))
            .collect()
    }
}

/// Sends between random members until `end`. Gives what it sent, by id.
fn keep_sending(seed: u64, members: &Mutex<Vec<Member>>, end: Instant) -> BTreeMap<String, Sent> {
    let (mut rng, mut sent) = (ChaCha8Rng::seed_from_u64(seed), BTreeMap::new());
    while Instant::now() < end {
        let [from, to] = [(); 2].map(|()| {
            let members = members.lock().unwrap();
            members[rng.random_range(0..members.len())].clone()
        });
        let length = 1 << rng.random_range(0..16);
        let text: String = noise(rng.random(), length)
            .iter()
            .map(|byte| char::from(b'a' + byte % 26))
            .collect();
        let id = format!("{seed}-{}", sent.len());
        let mut send = Command::new(meshctl());
        send.env("MESH_SOCKET", &from.socket).args([
            "send",
            &to.address,
            &text,
            "--timeout=3",
            "--id",
            &id,
        ]);
        let outcome = run(&mut send);
        assert!(matches!(outcome.code, Some(0 | 1)), "{outcome:?}");
        sent.insert(
            id,
            Sent {
                from: from.address,
                to: to.address,
                text,
                acknowledged: outcome.code == Some(0),
            },
        );
        thread::sleep(BETWEEN_SENDS);
    }
    sent
}

fn assert_inboxes_match(mesh: &Mesh, mut sent: BTreeMap<String, Sent>) {
    let acknowledged = sent.values().filter(|message| message.acknowledged).count();
    let attempts = sent.len();
    println!("{acknowledged} of {attempts} sends were acknowledged");
    for node in mesh.iter() {
        for line in node
            .ctl(&["recv", "--follow", "--timeout=0", "--json"])
            .success()
            .text()
            .lines()
        {
            let got: serde_json::Value = serde_json::from_str(line).unwrap();
            let id = got["id"].as_str().unwrap();
            let message = sent
                .remove(id)
                .unwrap_or_else(|| panic!("{id} was doubled"));
            let intact = got["text"] == message.text
                && got["from"] == message.from
                && node.address == message.to;
            assert!(intact, "{id} was altered");
        }
    }
    let lost: Vec<_> = sent
        .iter()
        .filter(|(_, message)| message.acknowledged)
        .map(|(id, _)| id)
        .collect();
    assert!(lost.is_empty(), "lost: {lost:?}");
    println!("none was lost, doubled or altered");
    assert!(acknowledged * 2 > attempts, "most sends failed");
}

fn chaos(nodes: usize, length: Duration) {
    let seed = env::var("CHAOS_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("CHAOS_SEED={seed}");
    let members = &Mutex::default();
    let rng = ChaCha8Rng::seed_from_u64(seed);
    let mut field = Field {
        mesh: Mesh(Vec::new()),
        wires: Vec::new(),
        members,
        faults: Vec::new(),
        rng,
        veterans: nodes / 4,
    };
    (0..nodes).for_each(|_| field.join());
    field.mesh.wait_for_ring();

    let (start, mut footprints) = (Instant::now(), Vec::new());
    let sent = thread::scope(|scope| {
        let sender = |number| {
            scope.spawn(move || keep_sending(seed * SENDERS + number, members, start + length))
        };
        let senders: Vec<_> = (0..SENDERS).map(sender).collect();
        for quarter in 1..=4 {
            field.join();
            while start.elapsed() < length * quarter / 4 {
                field.strike();
                field.mend_all_but(FAULTS_AT_ONCE);
                thread::sleep(BETWEEN_FAULTS);
            }
            footprints.push(field.footprints());
        }
        field.mend_all_but(0);
        senders
            .into_iter()
            .flat_map(|sender| sender.join().unwrap())
            .collect()
    });

    println!(
        "(kB, descriptors) of the daemons that were never killed, after each quarter: {footprints:?}"
    );
    for (early, last) in footprints[0].iter().zip(field.footprints()) {
        assert!(
            last.0 <= early.0 + MEMORY_SLACK_KB && last.1 <= early.1 + DESCRIPTOR_SLACK,
            "{early:?} to {last:?}"
        );
    }
    assert_inboxes_match(&field.mesh, sent);
    field.mesh.wait_for_ring();
}
