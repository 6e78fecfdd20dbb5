//! The mesh router daemon.

fn main() -> std::process::ExitCode {
    meshd::main()
}
