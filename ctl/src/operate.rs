//! The commands that change a running node. What they change lasts until it restarts.

use mesh_control::{Reloaded, Request};
use mesh_proto::{Cell, PathSnapshot, PathsSnapshot};
use serde_json::json;

use crate::args::Destination;
use crate::client::Client;
use crate::output;
use crate::probe::look_up;
use crate::show::way;

#[derive(clap::Subcommand)]
pub(crate) enum PeerChange {
    /// Start dialling a peer
    Add {
        /// [ADDRESS@]HOST:PORT[+COST]
        peer: String,
    },
    /// Stop dialling a peer, and end its link
    Remove {
        /// Its HOST:PORT or its address
        peer: String,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum PathChange {
    /// Start a flow on the given relays, and let only tightening change its path
    Pin {
        /// An address or a name
        dest: Destination,
        /// The relays, in order, by address or name
        #[arg(value_name = "HOP")]
        hops: Vec<Destination>,
    },
}

#[derive(clap::Args)]
pub(crate) struct CellArgs {
    /// The cell to move to
    #[arg(value_name = "X,Y,Z", allow_hyphen_values = true)]
    cell: Option<Cell>,
    /// Leave the grid
    #[arg(long, conflicts_with = "cell")]
    leave: bool,
}

pub(crate) fn peers(client: &Client, change: PeerChange, json: bool) -> anyhow::Result<()> {
    match change {
        PeerChange::Add { peer } => {
            client.ask::<()>(&Request::AddPeer { peer: peer.clone() })?;
            let told = format!(
                "Dialling {}; `meshctl peers` shows how it goes.\n",
                mesh_text::escape(&peer)
            );
            output::show(json, &json!({ "added": peer }), |_| told)
        }
        PeerChange::Remove { peer } => {
            client.ask::<()>(&Request::RemovePeer { peer: peer.clone() })?;
            let told = format!("Removed {}.\n", mesh_text::escape(&peer));
            output::show(json, &json!({ "removed": peer }), |_| told)
        }
    }
}

pub(crate) fn paths(
    client: &Client,
    PathChange::Pin { dest, hops }: PathChange,
    json: bool,
) -> anyhow::Result<()> {
    let to = look_up(client, &dest)?;
    let relays = hops
        .iter()
        .map(|hop| look_up(client, hop))
        .collect::<Result<_, _>>()?;
    client.show(
        &Request::PinPath { to, relays },
        json,
        |pinned: &PathSnapshot| {
            format!("Pinned the path to {}: {}\n", pinned.to, way(&pinned.path))
        },
    )
}

pub(crate) fn cell(client: &Client, args: &CellArgs, json: bool) -> anyhow::Result<()> {
    if args.leave || args.cell.is_some() {
        client.ask::<()>(&Request::SetCell { cell: args.cell })?;
    }
    let PathsSnapshot { cell, .. } = client.ask(&Request::Paths)?;
    output::show(json, &json!({ "cell": cell }), |_| match cell {
        Some(cell) => format!("{cell}\n"),
        None => "This router has no cell.\n".into(),
    })
}

pub(crate) fn reload(client: &Client, json: bool) -> anyhow::Result<()> {
    client.show(
        &Request::Reload,
        json,
        |Reloaded { needs_restart }| match needs_restart.is_empty() {
            true => "Reloaded the settings.\n".into(),
            false => format!(
                "Reloaded the settings. Restart meshd to apply: {}.\n",
                needs_restart.join(", ")
            ),
        },
    )
}
