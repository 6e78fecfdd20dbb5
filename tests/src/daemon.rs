//! One real daemon, with a state folder, a control socket and a log of its own.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{self, Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::programs::client;
use crate::{Output, meshd, run, wait_for, wait_until};

const LOG_LINES_SHOWN: usize = 25;

/// A loopback endpoint that nothing else uses, not even while its daemon is down.
///
/// The address is this process's own, and the port is below those that the kernel hands out.
pub(crate) fn free_endpoint() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(20_000);
    let ip = Ipv4Addr::from_bits(0x7f80_0000 | process::id());
    (ip, NEXT_PORT.fetch_add(1, Ordering::Relaxed)).into()
}

/// How to start a daemon.
///
/// It listens on an endpoint of its own unless given `--listen`, and is `--open` unless given `--secret-file`,
/// `--allow` or `--config`.
pub struct Launch {
    /// Its flags.
    pub flags: Vec<String>,
    /// A command that executes it, such as `ip netns exec NAME`.
    pub prefix: Vec<String>,
    folder: TempDir,
    endpoint: SocketAddr,
}

impl Launch {
    /// A daemon with these flags, not yet started.
    pub fn new(flags: &[&str]) -> Self {
        Self {
            flags: flags.iter().map(ToString::to_string).collect(),
            prefix: Vec::new(),
            folder: tempfile::Builder::new().prefix("meshd-").tempdir().unwrap(),
            endpoint: free_endpoint(),
        }
    }

    /// Runs it under `prefix`.
    pub fn under(mut self, prefix: &[&str]) -> Self {
        self.prefix = prefix.iter().map(ToString::to_string).collect();
        self
    }

    /// Where it listens unless given `--listen`.
    pub fn endpoint(&self) -> String {
        self.endpoint.to_string()
    }

    /// A path in its folder, which holds `state`, `socket` and `log`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file in its folder, and gives the path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), contents).unwrap();
        self.path(name).display().to_string()
    }

    /// The whole command line.
    pub fn command(&self) -> Command {
        let mut words = self.prefix.iter().map(PathBuf::from).chain([meshd()]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(&self.flags).stdin(Stdio::null());
        command.arg("--state-dir").arg(self.path("state"));
        command.arg("--socket").arg(self.path("socket"));
        let has = |flag: &str| {
            self.flags
                .iter()
                .any(|given| given.split('=').next() == Some(flag))
        };
        if !has("--listen") {
            command.args(["--listen", &self.endpoint()]);
        }
        if !has("--metrics") && self.prefix.is_empty() {
            command.args(["--metrics", &self.endpoint()]);
        }
        if !["--open", "--secret-file", "--allow", "--config"]
            .into_iter()
            .any(has)
        {
            command.arg("--open");
        }
        command
    }

    /// Its address, for which its key is made now if need be.
    pub fn make_key(&self) -> String {
        run(self.command().arg("--print-address"))
            .success()
            .text()
            .trim()
            .into()
    }

    /// Starts it, and waits until it answers.
    pub fn start(self) -> Daemon {
        let mut daemon = self.spawn();
        daemon.wait_until_ready();
        daemon
    }

    pub(crate) fn spawn(self) -> Daemon {
        Daemon {
            child: self.child(),
            launch: self,
            address: String::new(),
        }
    }

    fn child(&self) -> Child {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path("log"))
            .unwrap();
        self.command().stderr(log).spawn().unwrap()
    }
}

/// A running daemon.
pub struct Daemon {
    /// How it was started, and how [`Daemon::restart`] will start it.
    pub launch: Launch,
    /// Its address in the mesh.
    pub address: String,
    child: Child,
}

impl Daemon {
    /// Starts a daemon as [`Launch`] describes, and waits until it answers.
    pub fn start(flags: &[&str]) -> Self {
        Launch::new(flags).start()
    }

    pub(crate) fn wait_until_ready(&mut self) {
        wait_until("meshd to start", || {
            assert_eq!(self.child.try_wait().unwrap(), None, "meshd ended");
            UnixStream::connect(self.launch.path("socket")).is_ok()
        });
        self.address = self.json(&["status"])["address"].as_str().unwrap().into();
    }

    /// Where it listens, for another's `--peer`.
    pub fn endpoint(&self) -> String {
        self.launch.endpoint()
    }

    /// `meshctl ARGS` for this daemon, not yet run.
    pub fn command(&self, args: &[&str]) -> Command {
        client(&self.launch.path("socket"), args)
    }

    /// Runs `meshctl ARGS`.
    pub fn ctl(&self, args: &[&str]) -> Output {
        run(&mut self.command(args))
    }

    /// Runs `meshctl ARGS --json`, which must succeed.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        run(self.command(args).arg("--json")).success().json()
    }

    /// Sends a message to `other` with these further `args`, and asserts that it is the next that `other` receives.
    #[track_caller]
    pub fn deliver_to(&self, other: &Self, args: &[&str]) {
        let text = format!("from {} to {}", self.address, other.address);
        run(self.command(&["send", &other.address, &text]).args(args)).success();
        let received = other.json(&["recv", "--timeout", "0"]);
        assert_eq!(received["from"], self.address);
        assert_eq!(received["text"], text);
    }

    /// The addresses that a packet to `other` crosses by the scheme `via`, both ends included.
    #[track_caller]
    pub fn path_to(&self, other: &Self, via: &str) -> Vec<String> {
        let mut trace = self.json(&["trace", &other.address, "--via", via, "--timeout", "30"]);
        serde_json::from_value(trace["path"].take()).unwrap()
    }

    /// Waits until exactly this many links are up.
    #[track_caller]
    pub fn wait_for_links(&self, links: usize) {
        wait_until(&format!("{links} links"), || {
            self.json(&["status"])["links"] == links
        });
    }

    /// The body of the answer to `GET path` on its metrics port.
    pub fn http_get(&self, path: &str) -> String {
        let status = self.json(&["status"]);
        let mut stream = TcpStream::connect(status["metrics"].as_str().unwrap()).unwrap();
        stream
            .write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
            .unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        assert!(head.contains(" 200 "), "{answer}");
        body.into()
    }

    /// The sum of the series that match `name`, or `name{label="value"}`. There must be one.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let page = self.http_get("/metrics");
        let matches = page.lines().filter_map(|line| line.strip_prefix(series));
        let values = matches.filter(|rest| rest.starts_with([' ', '{']));
        let values = values.map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values
            .reduce(|a, b| a + b)
            .unwrap_or_else(|| panic!("no metric {series}"))
    }

    /// All that it has logged, over all its runs.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.launch.path("log")).unwrap_or_default()).into()
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// A figure from `/proc/PID/status`, such as `VmRSS` or `VmHWM`, in kB.
    pub fn memory_kb(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Sends SIGTERM, and waits for its end.
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        wait_for("meshd to stop", || self.child.try_wait().unwrap())
    }

    /// Kills it if it runs, and starts it again on the same folder and endpoint.
    pub fn restart(&mut self) {
        self.kill();
        self.child = self.launch.child();
        self.wait_until_ready();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let last = &lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..];
            eprintln!(
                "--- {} {:?}\n{}",
                self.address,
                self.launch.flags,
                last.join("\n")
            );
        }
    }
}
