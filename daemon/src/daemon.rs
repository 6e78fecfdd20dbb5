//! A running daemon: starts the parts, joins them, reloads their settings, and stops them.
//!
//! All but the disk and DNS share one thread with the core task, which spares every packet of a session a
//! wake-up across threads.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use mesh_control::{Failure, Reloaded, Reply};
use mesh_proto::{Address, Cell};
use tokio::net::{TcpListener, UnixListener};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Mutex, mpsc};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::config::{Config, Flags, Sources};
use crate::control;
use crate::identity::Identity;
use crate::inbox::Inbox;
use crate::metrics::{self, Tally};
use crate::node::{self, Notice};
use crate::queries::Queries;
use crate::session::{Services, Sessions};
use crate::state::StateDir;

/// Neighbours are told in one packet each; this only bounds a core task that is stuck.
const GOODBYE: Duration = Duration::from_secs(2);

pub(crate) struct Daemon {
    pub(crate) address: Address,
    pub(crate) started: Instant,
    pub(crate) started_with: Flags,
    pub(crate) has_hierarchy: bool,
    /// Where the metrics are served.
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) queries: Arc<Queries>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) tally: Arc<Tally>,
    sources: Sources,
    /// The cell in the settings last read. It is held through a reload, so that two cannot interleave.
    configured_cell: Mutex<Option<Cell>>,
}

/// Runs until SIGTERM or SIGINT.
pub(crate) async fn run(sources: Sources, config: Config, state: &StateDir) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    // Once this is caught, a write past `ulimit -f` fails like one to a full disk instead of killing us.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;

    let seed = state.key()?.to_bytes();
    let identity = Identity::from_seed(&seed)?;
    let address = identity.address();
    let inbox = Inbox::open(state.inbox(), config.quota())
        .with_context(|| format!("cannot open the inbox {}", state.inbox().display()))?;
    let (control, _socket_file) = control::socket::bind(&config.socket)?;
    let scrapes = match config.flags.metrics {
        Some(address) => Some(TcpListener::bind(address).await.with_context(|| {
            format!(
                "cannot serve metrics on {address}; choose another address or port for --metrics"
            )
        })?),
        None => None,
    };
    let mut node = node::start(config.node(address, &seed), &identity)?;

    let queries = Arc::new(Queries::new(node.handle.clone()));
    let tally = Arc::new(Tally::new()?);
    let services = Services {
        name: config.flags.name.clone(),
        inbox: inbox.clone(),
        ip: config.flags.tun.is_some(),
    };
    let sessions = Sessions::start(
        identity,
        node.session_packets,
        queries.clone(),
        tally.clone(),
        services,
        config.policy(),
    )?;
    let daemon = Arc::new(Daemon {
        address,
        started: Instant::now(),
        configured_cell: Mutex::new(config.flags.cell),
        has_hierarchy: config.hierarchy.is_some(),
        started_with: config.flags,
        metrics: scrapes.as_ref().map(TcpListener::local_addr).transpose()?,
        queries,
        sessions,
        inbox,
        tally,
        sources,
    });
    tokio::spawn(daemon.clone().pass_on(node.notices));
    tokio::spawn(control::serve(
        daemon.clone(),
        UnixListener::from_std(control)?,
    ));
    if let Some(listener) = scrapes {
        tokio::spawn(metrics::serve(daemon.clone(), listener));
    }
    let listen = node.handle.stats().await.listening;
    tracing::info!(%address, ?listen, socket = ?config.socket, version = env!("CARGO_PKG_VERSION"), "started");

    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => {
                let daemon = daemon.clone();
                tokio::spawn(async move { daemon.reload().await });
            }
            _ = &mut node.task => bail!("the core task ended unasked; this is a bug"),
        }
    }
    tracing::info!("stopping");
    daemon.sessions.close().await;
    let _ = timeout(GOODBYE, node.handle.shutdown()).await;
    Ok(())
}

impl Daemon {
    async fn pass_on(self: Arc<Self>, mut notices: mpsc::Receiver<Notice>) {
        while let Some(notice) = notices.recv().await {
            match notice {
                Notice::Router(event) => self.queries.handle_event(event),
                Notice::SessionNeeded { peer, by_peer } => self.sessions.need_ip(peer, by_peer),
            }
        }
    }

    /// Reads the settings again, and applies all that can change or, if any is bad, none.
    pub(crate) async fn reload(&self) -> Reply<Reloaded> {
        let mut configured_cell = self.configured_cell.lock().await;
        let sources = self.sources.clone();
        let loaded = spawn_blocking(move || Config::new(sources.flags()?)).await;
        let loaded = loaded.unwrap_or_else(|error| Err(error.into()));
        self.tally.reloaded(loaded.is_ok());
        let config = loaded.map_err(|error| {
            let text = mesh_text::escape(&format!("kept the old settings: {error:#}"));
            tracing::error!("{text}");
            Failure::bad_input(text)
        })?;

        self.inbox.set_quota(config.quota());
        self.sessions.set_policy(config.policy());
        let core = self.queries.core();
        core.reconfigure(config.flags.peer.clone(), config.admission.clone())
            .await;
        let Flags {
            last_resort, cell, ..
        } = config.flags;
        // A cell given with `meshctl cell` stands until the settings name another.
        let moved = std::mem::replace(&mut *configured_cell, cell) != cell;
        core.with_router(move |router, now| {
            router.set_last_resort(now, last_resort);
            if moved {
                router.set_cell(now, cell);
            }
        })
        .await;

        let needs_restart = config.needs_restart(&self.started_with);
        tracing::info!("reloaded the settings");
        if !needs_restart.is_empty() {
            tracing::warn!(keys = ?needs_restart, "some changes take effect only at the next start");
        }
        Ok(Reloaded { needs_restart })
    }
}
