//! The one list of settings. Each flag here is also a key in the file and a `MESHD_*` variable.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use bytesize::ByteSize;
use clap::Parser;
use mesh_proto::{Address, Cell, Name};
use tracing::level_filters::LevelFilter;

use crate::link::PeerSpec;

/// The flags that ask for one job to be done instead of a run. They are not settings.
pub(super) const JOBS: [&str; 4] = [
    "check",
    "generate-secret",
    "print-address",
    "generate-manuals",
];

const AFTER_HELP: &str = "\
Each setting is also a key in the --config file (state-dir = \"...\", peer = [\"...\"]) and a variable
(MESHD_STATE_DIR, MESHD_PEER=a,b). A flag beats a variable, which beats the file.

Example:
  meshd --generate-secret mesh.secret
  meshd --secret-file mesh.secret --name alice --listen [::]:7000 --peer bob.example.net:7000";

/// Routes messages, TCP ports and IPv6 between nodes that are addressed by their keys.
#[derive(Debug, Clone, Parser)]
#[command(name = "meshd", version, after_help = AFTER_HELP)]
pub(crate) struct Flags {
    /// Read settings from this TOML file
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Validate the settings and exit
    #[arg(long)]
    pub(crate) check: bool,
    /// Write a new random secret to this file and exit
    #[arg(long, value_name = "FILE")]
    pub(crate) generate_secret: Option<PathBuf>,
    /// Print this node's address and exit, making its key if there is none
    #[arg(long)]
    pub(crate) print_address: bool,
    /// Write the man page and shell completions to this folder and exit
    #[arg(long, value_name = "DIR", hide = true)]
    pub(crate) generate_manuals: Option<PathBuf>,

    /// Keep the key and the inbox here [default: /var/lib/meshd for root, else ~/.local/state/meshd]
    #[arg(long, value_name = "DIR", help_heading = "Node")]
    pub(crate) state_dir: Option<PathBuf>,
    /// The control socket [default: meshd/meshd.sock under /run for root, else under $XDG_RUNTIME_DIR]
    #[arg(long, value_name = "PATH", help_heading = "Node")]
    pub(crate) socket: Option<PathBuf>,
    /// A name that other nodes can send to
    #[arg(long, help_heading = "Node")]
    pub(crate) name: Option<Name>,
    /// Serve /metrics and /healthz here
    #[arg(long, value_name = "IP:PORT", value_parser = ip_and_port, help_heading = "Node")]
    pub(crate) metrics: Option<SocketAddr>,
    /// How much to log: off, error, warn, info or debug
    #[arg(
        long,
        value_name = "LEVEL",
        default_value = "info",
        help_heading = "Node"
    )]
    pub(crate) log_level: LevelFilter,

    /// Accept links on this UDP port; [::] takes IPv4 too. Repeatable
    #[arg(long, value_name = "IP:PORT", value_parser = ip_and_port, help_heading = "Links")]
    pub(crate) listen: Vec<SocketAddr>,
    /// Dial this peer. ADDRESS@ pins who must answer, and +COST makes the link dearer. Repeatable
    #[arg(
        long,
        value_name = "[ADDRESS@]HOST:PORT[+COST]",
        help_heading = "Links"
    )]
    pub(crate) peer: Vec<PeerSpec>,
    /// Find neighbours on this interface's LAN. Repeatable
    #[arg(long, value_name = "IFACE", help_heading = "Links")]
    pub(crate) discover: Vec<String>,
    /// Heal over existing links only, and share no underlay address
    #[arg(long, help_heading = "Links")]
    pub(crate) no_heal_dial: bool,

    /// Link only with holders of the secret in this file
    #[arg(long, value_name = "FILE", help_heading = "Admission")]
    pub(crate) secret_file: Option<PathBuf>,
    /// Link only with listed nodes. Repeatable
    #[arg(long, value_name = "ADDRESS", help_heading = "Admission")]
    pub(crate) allow: Vec<Address>,
    /// Link with anyone
    #[arg(long, help_heading = "Admission")]
    pub(crate) open: bool,
    /// Let only listed nodes open a session: messages, forwarded ports, IP. Repeatable
    #[arg(long, value_name = "ADDRESS", help_heading = "Admission")]
    pub(crate) accept_from: Vec<Address>,

    /// Carry other nodes' traffic only where there is no other way
    #[arg(long, help_heading = "Routing")]
    pub(crate) last_resort: bool,
    /// Keep the doubling-metric tables
    #[arg(long, help_heading = "Routing")]
    pub(crate) hierarchy: bool,
    /// Keep those tables, large enough to prove a stretch of at most 1 + TAU
    #[arg(long, value_name = "TAU", help_heading = "Routing")]
    pub(crate) hierarchy_stretch: Option<f64>,
    /// Keep those tables for this many independent clusterings [default: 1]
    #[arg(long, value_name = "M", help_heading = "Routing")]
    pub(crate) hierarchy_decompositions: Option<usize>,
    /// Keep those tables, and stop them at this many entries
    #[arg(long, value_name = "N", help_heading = "Routing")]
    pub(crate) hierarchy_max_entries: Option<usize>,
    /// This router's cell in a virtual grid
    #[arg(
        long,
        value_name = "X,Y,Z",
        allow_hyphen_values = true,
        help_heading = "Routing"
    )]
    pub(crate) cell: Option<Cell>,

    /// Carry IPv6 on this interface
    #[arg(long, value_name = "NAME", help_heading = "Services")]
    pub(crate) tun: Option<String>,
    /// That interface's MTU
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1280..), help_heading = "Services")]
    pub(crate) tun_mtu: Option<u16>,
    /// Let members reach this TCP service through `meshctl forward`. Repeatable
    #[arg(long, value_name = "PORT=HOST:PORT", help_heading = "Services")]
    pub(crate) expose: Vec<Exposure>,
    /// The most that the inbox holds
    #[arg(long, value_name = "SIZE", default_value = "4GiB", value_parser = size, help_heading = "Services")]
    pub(crate) inbox_quota: u64,
    /// The most that the inbox holds from one sender
    #[arg(long, value_name = "SIZE", default_value = "2GiB", value_parser = size, help_heading = "Services")]
    pub(crate) inbox_sender_quota: u64,
}

/// A TCP service that members may reach.
#[derive(Debug, Clone)]
pub(crate) struct Exposure {
    /// The number by which members ask for it.
    pub(crate) port: u16,
    /// `HOST:PORT`, resolved at each connection.
    pub(crate) service: String,
}

impl FromStr for Exposure {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = |text: &str| text.trim().parse().ok().filter(|&port: &u16| port != 0);
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let parse = || {
            let (exposed, service) = text.split_once('=')?;
            let service = service.trim();
            let (host, service_port) = service.rsplit_once(':')?;
            port(service_port)?;
            let named = !host.is_empty() && host.chars().all(in_name);
            (named || service.parse::<SocketAddr>().is_ok()).then_some(Self {
                port: port(exposed)?,
                service: service.into(),
            })
        };
        parse().ok_or("write PORT=HOST:PORT, as in 80=127.0.0.1:8080")
    }
}

fn ip_and_port(text: &str) -> Result<SocketAddr, &'static str> {
    let form = "write an IP address and a port, as in 127.0.0.1:7000 or [::]:7000";
    text.trim().parse().or(Err(form))
}

fn size(text: &str) -> Result<u64, &'static str> {
    let form = "write a number of bytes, or a size such as 500MB or 2GiB";
    let size: ByteSize = text.trim().parse().or(Err(form))?;
    Ok(size.as_u64())
}
