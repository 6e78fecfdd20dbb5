//! Hosts in network namespaces, joined by virtual cables.
//!
//! Cable `k` is the interface `ek` at both ends. Its first end is `198.18.k.1`, and its second `198.18.k.2`.

use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering};

use mesh_tests::{Background, Daemon, Launch, Output, run, wait_until};

pub(crate) struct Host(String);

impl Host {
    pub(crate) fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let name = format!(
            "mesh-test-{}-{}",
            process::id(),
            NEXT.fetch_add(1, Ordering::Relaxed)
        );
        run(Command::new("ip").args(["netns", "add", &name])).success();
        let host = Self(name);
        host.sh("ip link set lo up; sysctl net.ipv6.conf.default.accept_dad=0");
        host
    }

    fn command(&self, script: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0, "sh", "-ec", script]);
        command
    }

    pub(crate) fn attempt(&self, script: &str) -> Output {
        run(&mut self.command(script))
    }

    /// Runs a script that must succeed, and gives what it printed.
    #[track_caller]
    pub(crate) fn sh(&self, script: &str) -> String {
        let output = self.attempt(script);
        assert_eq!(
            output.code,
            Some(0),
            "{script}: {}{}",
            output.text(),
            output.stderr
        );
        output.text().into()
    }

    pub(crate) fn spawn(&self, program: &str) -> Background {
        Background::start(&mut self.command(&format!("exec {program}")))
    }

    /// Starts a program, and waits until it listens on the TCP `port`.
    pub(crate) fn serve(&self, port: u16, program: &str) -> Background {
        let server = self.spawn(program);
        wait_until(program, || {
            !self.sh(&format!("ss -Htln sport {port}")).is_empty()
        });
        server
    }

    /// A daemon on port 7000 of every address, started after the script `before` in a mount namespace of its own.
    pub(crate) fn launch_after(&self, before: &str, flags: &[&str]) -> Launch {
        let flags = [&["--listen=[::]:7000", "--metrics=127.0.0.1:9000"], flags].concat();
        let script = format!("{before} exec \"$@\"");
        Launch::new(&flags).under(&["ip", "netns", "exec", &self.0, "sh", "-ec", &script, "sh"])
    }

    pub(crate) fn start(&self, flags: &[&str]) -> Daemon {
        self.launch_after("", flags).start()
    }

    /// The value of the daemon's metric with this label.
    #[track_caller]
    pub(crate) fn count(&self, label: &str) -> u64 {
        let page = self.sh("curl -sS --noproxy '*' http://127.0.0.1:9000/metrics");
        let (_, rest) = page.split_once(&format!("{{{label}}} ")).expect(label);
        rest.lines().next().unwrap().parse().unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_to_reach(&self, other: &Daemon) {
        let ping = format!("ping -c1 -W1 {}", other.address);
        wait_until("an answer to a ping", || {
            self.attempt(&ping).code == Some(0)
        });
    }

    /// Silently drops what arrives on `cable` and matches the nftables expression.
    pub(crate) fn drop_arriving(&self, cable: usize, matching: &str) {
        let chain =
            format!("type filter hook ingress device e{cable} priority 0; {matching} drop;");
        self.sh(&format!(
            "nft 'table netdev fault {{ chain e{cable} {{ {chain} }}; }}'"
        ));
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        run(Command::new("ip").args(["netns", "delete", &self.0]));
    }
}

/// A small file system of its own, for as long as the value lives.
pub(crate) struct Disk(pub(crate) PathBuf);

impl Disk {
    pub(crate) fn mount(path: PathBuf, size: &str) -> Self {
        let options = ["--mkdir", "-t", "tmpfs", "-o", size, "none"];
        run(Command::new("mount").args(options).arg(&path)).success();
        Self(path)
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(&self.0));
    }
}

pub(crate) fn hosts<const N: usize>(cables: &[(usize, usize)]) -> [Host; N] {
    let hosts = std::array::from_fn(|_| Host::new());
    for (k, &(a, b)) in cables.iter().enumerate() {
        hosts[a].sh(&format!(
            "ip link add e{k} type veth peer e{k} netns {}",
            hosts[b].0
        ));
        for (host, end) in [(a, 1), (b, 2)] {
            hosts[host].sh(&format!(
                "ip address add 198.18.{k}.{end}/24 dev e{k}; ip link set e{k} up"
            ));
        }
    }
    hosts
}

/// Hosts that each run a daemon with an IP interface and these `flags`, and a link on every cable.
pub(crate) fn ip_mesh<const N: usize>(
    cables: &[(usize, usize)],
    flags: &[&str],
) -> ([Host; N], [Daemon; N]) {
    let hosts = hosts::<N>(cables);
    let daemons: [Daemon; N] = std::array::from_fn(|host| {
        let mut launch = hosts[host].launch_after("", &[&["--tun=mesh0"], flags].concat());
        let dialled = (0..cables.len()).filter(|&k| cables[k].1 == host);
        launch
            .flags
            .extend(dialled.map(|k| format!("--peer=198.18.{k}.1:7000")));
        launch.start()
    });
    for (host, daemon) in daemons.iter().enumerate() {
        daemon.wait_for_links(
            cables
                .iter()
                .filter(|&&(a, b)| a == host || b == host)
                .count(),
        );
    }
    (hosts, daemons)
}
