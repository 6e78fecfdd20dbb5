//! Turns a command's result into an exit status: 0 for success, 1 for a failed job, 2 for bad input.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::output::PipeClosed;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadInput(String);

/// An error that the user mends by changing what they typed or the file that they named.
pub(crate) fn bad_input(cause: impl Display) -> anyhow::Error {
    BadInput(format!("{cause:#}")).into()
}

/// Prints the error, if there is one, and gives the status to exit with.
pub(crate) fn report(result: anyhow::Result<()>) -> ExitCode {
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<PipeClosed>() => ExitCode::SUCCESS,
        Err(error) => {
            let text = mesh_text::escape(&format!("{error:#}"));
            let _ = writeln!(io::stderr(), "meshctl: {text}");
            ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
        }
    }
}
