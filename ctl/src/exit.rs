//! Turns a command's result into an exit status: 0 for success, 1 for a failed job, 2 for bad input.

use std::fmt::Display;
use std::process::ExitCode;

use mesh_control::{Failure, FailureKind};

use crate::output::{self, PipeClosed};

/// An error that the user mends by changing what they typed or the file that they named.
pub(crate) fn bad_input(cause: impl Display) -> anyhow::Error {
    Failure::bad_input(cause).into()
}

/// Prints the error, if there is one, and gives the status to exit with.
pub(crate) fn report(result: anyhow::Result<()>) -> ExitCode {
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<PipeClosed>() => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("{error:#}"));
            let kind = error.downcast_ref::<Failure>().map(|failure| failure.kind);
            ExitCode::from(if kind == Some(FailureKind::BadInput) {
                2
            } else {
                1
            })
        }
    }
}
