//! A running testbed, which is removed when dropped.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use mesh_tests::{Output, meshctl, run};
use serde_json::Value;

pub(crate) fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub(crate) fn docker(args: &[&str]) -> String {
    run(Command::new("docker").args(args))
        .success()
        .text()
        .trim()
        .into()
}

pub(crate) struct Testbed {
    /// Keeps its name, subnets and port apart from those of other tests, and of a user's own testbed.
    number: u16,
    /// Each node's process. Asking Docker takes many times as long as a command to the node.
    pids: RefCell<BTreeMap<String, String>>,
}

impl Testbed {
    pub(crate) fn up(number: u16, args: &[&str]) -> Self {
        let testbed = Self {
            number,
            pids: RefCell::default(),
        };
        testbed.script(&["down"]).success();
        testbed
            .script(&[&["up", "--local-images"], args].concat())
            .success();
        testbed
    }

    pub(crate) fn project(&self) -> String {
        format!("mesh-test{}", self.number)
    }

    pub(crate) fn prometheus_port(&self) -> u16 {
        19090 + self.number
    }

    /// Runs `deploy/testbed ARGS`.
    pub(crate) fn script(&self, args: &[&str]) -> Output {
        self.pids.borrow_mut().clear();
        let mut command = Command::new(checkout().join("deploy/testbed"));
        run(command
            .args(args)
            .stdin(Stdio::null())
            .env("MESH_PROJECT", self.project())
            .env("MESH_NET", format!("10.{}", 213 + self.number))
            .env("MESH_PROMETHEUS_PORT", self.prometheus_port().to_string()))
    }

    pub(crate) fn nodes(&self) -> Vec<String> {
        self.script(&["nodes"])
            .success()
            .text()
            .lines()
            .map(Into::into)
            .collect()
    }

    pub(crate) fn inspect(&self, node: &str, format: &str) -> String {
        let project = format!(
            "--filter=label=com.docker.compose.project={}",
            self.project()
        );
        let service = format!("--filter=label=com.docker.compose.service={node}");
        docker(&[
            "inspect",
            "--format",
            format,
            &docker(&["ps", "--quiet", &project, &service]),
        ])
    }

    fn pid(&self, node: &str) -> String {
        let mut pids = self.pids.borrow_mut();
        let pid = pids.entry(node.into());
        pid.or_insert_with(|| self.inspect(node, "{{.State.Pid}}"))
            .clone()
    }

    /// Runs this host's `meshctl ARGS` on the node's socket.
    pub(crate) fn ctl(&self, node: &str, args: &[&str]) -> Output {
        let socket = format!("/proc/{}/root/var/lib/meshd/meshd.sock", self.pid(node));
        run(Command::new(meshctl())
            .args(["--socket", &socket])
            .args(args))
    }

    #[track_caller]
    pub(crate) fn json(&self, node: &str, args: &[&str]) -> Value {
        self.ctl(node, &[args, &["--json"]].concat())
            .success()
            .json()
    }

    /// Runs one of this host's programs with the node's interfaces and routes.
    pub(crate) fn in_network_of(&self, node: &str, command: &[&str]) -> Output {
        run(Command::new("nsenter")
            .args(["--net", "--target", &self.pid(node)])
            .args(command))
    }

    pub(crate) fn address(&self, node: &str) -> String {
        self.json(node, &["status"])["address"]
            .as_str()
            .unwrap()
            .into()
    }

    /// The addresses that a packet crosses, both ends included.
    #[track_caller]
    pub(crate) fn path(&self, from: &str, to: &str, via: &str) -> Vec<String> {
        let mut trace = self.json(from, &["trace", to, "--via", via, "--timeout", "30"]);
        serde_json::from_value(trace["path"].take()).unwrap()
    }

    /// Sends a message between every two of `nodes`, each way.
    pub(crate) fn deliver_among(&self, nodes: &[String], via: &str) {
        for from in nodes {
            for to in nodes.iter().filter(|&to| to != from) {
                let text = format!("{from} to {to}");
                self.ctl(from, &["send", to, &text, "--via", via]).success();
                assert_eq!(self.json(to, &["recv", "--timeout", "0"])["text"], text);
            }
        }
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for node in String::from_utf8_lossy(&self.script(&["nodes"]).stdout).lines() {
                eprintln!("--- {node}\n{}", self.script(&["logs", node]).stderr);
            }
        }
        self.script(&["down"]);
    }
}
