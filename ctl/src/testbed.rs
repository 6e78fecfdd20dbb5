//! `meshctl testbed`: writes a Compose project that runs a map in containers.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::Context;
use mesh_sim::testbed::{Options, SECRET_FILE, Testbed};
use serde::Serialize;

use crate::exit::bad_input;
use crate::map::MapArgs;
use crate::output::{self, Table};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    map: MapArgs,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Give each node the IPv6 interface mesh0; the containers then run as root with NET_ADMIN alone
    #[arg(long)]
    tun: bool,
    /// Keep the hierarchy's tables
    #[arg(long)]
    hierarchy: bool,
    /// Replace files that this command did not write
    #[arg(long)]
    force: bool,
}

#[derive(Serialize)]
struct Written<'a> {
    compose: String,
    nodes: Vec<Named<'a>>,
    links: usize,
}

#[derive(Serialize)]
struct Named<'a> {
    name: &'a str,
    id: &'a str,
}

pub(crate) fn run(args: &Args, json: bool) -> anyhow::Result<()> {
    let map = args.map.load()?;
    let options = Options {
        tun: args.tun,
        hierarchy: args.hierarchy,
    };
    let testbed = Testbed::new(&map, options).map_err(bad_input)?;
    let files = testbed
        .files()
        .map(|(name, text)| (args.out.join(name), text));
    if let Some((path, _)) = files
        .iter()
        .find(|(path, text)| !args.force && is_foreign(path, text))
    {
        let path = path.display();
        return Err(bad_input(format!(
            "{path} is not a testbed's; choose another folder, or add --force"
        )));
    }
    for (path, text) in &files {
        write(path, text, 0o755).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let secret = args.out.join(SECRET_FILE);
    if !secret.exists() {
        let written = new_secret().and_then(|text| write(&secret, &text, 0o700));
        written.with_context(|| format!("cannot write {}", secret.display()))?;
    }
    let named = testbed.names().iter().zip(&map.nodes);
    let written = Written {
        compose: files[0].0.display().to_string(),
        nodes: named
            .map(|(name, node)| Named { name, id: &node.id })
            .collect(),
        links: map.links.len(),
    };
    output::show(json, &written, render)
}

/// Each of our files opens with a comment of its own.
fn is_foreign(path: &Path, text: &str) -> bool {
    let heading = text.lines().next().unwrap_or_default();
    fs::read(path).is_ok_and(|old| !old.is_empty() && !old.starts_with(heading.as_bytes()))
}

/// Containers read the file as another user, so it is the folder's mode that keeps a secret.
fn write(path: &Path, text: &str, folder_mode: u32) -> io::Result<()> {
    if let Some(folder) = path.parent().filter(|folder| !folder.exists()) {
        DirBuilder::new()
            .recursive(true)
            .mode(folder_mode)
            .create(folder)?;
        fs::set_permissions(folder, Permissions::from_mode(folder_mode))?;
    }
    fs::write(path, text)?;
    fs::set_permissions(path, Permissions::from_mode(0o644))
}

fn new_secret() -> io::Result<String> {
    let mut bytes = [0; 32];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(bytes.map(|byte| format!("{byte:02x}")).concat() + "\n")
}

fn render(written: &Written) -> String {
    let mut table = Table::new(&["NODE", "ID IN THE MAP"]);
    for node in &written.nodes {
        table.row([node.name, &mesh_text::escape(node.id)]);
    }
    format!("{table}\nWrote {}\n", mesh_text::escape(&written.compose))
}
