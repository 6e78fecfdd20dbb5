//! Builds the two programs, and runs them.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::{env, str};

use serde_json::Value;

/// Cargo builds a package's programs only for that package's own tests.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let test = env::current_exe().unwrap();
    let profile = test.ancestors().nth(2).unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
    cargo.args(["build", "--quiet", "--workspace", "--bins", "--target-dir"]);
    cargo.arg(profile.parent().unwrap());
    cargo.args(profile.ends_with("release").then_some("--release"));
    // Build scripts watch the variables that cargo sets for a test, and would run again.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    run(&mut cargo).success();
    profile.into()
});

/// The daemon: `$MESHD`, or else this checkout's, built if need be.
pub fn meshd() -> PathBuf {
    env::var_os("MESHD").map_or_else(|| BUILT.join("meshd"), Into::into)
}

/// The client: `$MESHCTL`, or else this checkout's, built if need be.
pub fn meshctl() -> PathBuf {
    env::var_os("MESHCTL").map_or_else(|| BUILT.join("meshctl"), Into::into)
}

/// `meshctl`, aimed at `socket`.
pub(crate) fn client(socket: &Path, args: &[&str]) -> Command {
    let mut command = Command::new(meshctl());
    command.arg("--socket").arg(socket).args(args);
    command
}

/// Runs `command` to its end.
pub fn run(command: &mut Command) -> Output {
    command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"))
        .into()
}

/// What a program left behind.
#[derive(Debug)]
pub struct Output {
    /// Its exit status, unless a signal ended it.
    pub code: Option<i32>,
    /// What it printed.
    pub stdout: Vec<u8>,
    /// What it logged.
    pub stderr: String,
}

impl From<std::process::Output> for Output {
    fn from(output: std::process::Output) -> Self {
        let stderr = String::from_utf8_lossy(&output.stderr).into();
        Self {
            code: output.status.code(),
            stdout: output.stdout,
            stderr,
        }
    }
}

impl Output {
    /// Asserts that it exited with 0.
    #[track_caller]
    pub fn success(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    /// Asserts that it exited with `code` and said `message`.
    #[track_caller]
    pub fn failure(self, code: i32, message: &str) -> Self {
        assert!(
            self.stderr.contains(message),
            "expected {message:?} in: {}",
            self.stderr
        );
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }

    /// What it printed, as text.
    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// What it printed, as one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

/// A program that runs beside the test, and is killed when dropped.
pub struct Background(Option<Child>);

impl Background {
    /// Starts `command`, with its output piped.
    pub fn start(command: &mut Command) -> Self {
        Self(Some(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    /// The process.
    pub fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    /// The next line that it prints.
    pub fn line(&mut self) -> String {
        read_line(self.child().stdout.as_mut().unwrap())
    }

    /// The next line that it logs.
    pub fn error_line(&mut self) -> String {
        read_line(self.child().stderr.as_mut().unwrap())
    }

    /// Waits for its end.
    pub fn finish(mut self) -> Output {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

/// Reads no further than the line's end, so that the next call finds the next line.
fn read_line(from: impl Read) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, from)
        .read_line(&mut line)
        .unwrap();
    line
}
