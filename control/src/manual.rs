//! Writes a program's man pages and shell completions from its command line, for packages.

use std::path::Path;
use std::{fs, io};

use clap::Command;
use clap_complete::Shell;

/// Fills `out/man` and `out/completions`.
pub fn generate(mut command: Command, out: &Path) -> io::Result<()> {
    let (man, completions) = (out.join("man"), out.join("completions"));
    fs::create_dir_all(&man)?;
    fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(command.clone(), man)?;
    let name = command.get_name().to_owned();
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command, &name, &completions)?;
    }
    Ok(())
}
