//! Puts questions to the router and waits for the events that answer them, and keeps its recent warnings.
//!
//! A question is sent once. Whoever asks decides whether to ask again.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use mesh_control::{Failure, Trace};
use mesh_proto::{Address, Event, Name, PathSnapshot, Via};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Instant, sleep, timeout};

use crate::lock;
use crate::node::Handle;

/// A waiter that falls further behind than this misses events, which is no worse than a lost packet.
const BACKLOG: usize = 256;
/// Several round trips of the planet.
const LOOKUP: Duration = Duration::from_millis(1500);
/// A round trip along the longest detour.
const PINNING: Duration = Duration::from_secs(3);
const PINNING_POLL: Duration = Duration::from_millis(10);
/// How long `status` shows a warning, and how long the same one stays out of the log.
const WARNING_LIFE: Duration = Duration::from_secs(10 * 60);
/// What fits on a screen. Since each is logged once in its life, this also bounds the log.
const MAX_WARNINGS: usize = 16;

pub(crate) struct Queries {
    core: Handle,
    events: broadcast::Sender<Event>,
    warnings: Mutex<VecDeque<(Instant, String)>>,
}

impl Queries {
    pub(crate) fn new(core: Handle) -> Self {
        Self {
            core,
            events: broadcast::Sender::new(BACKLOG),
            warnings: Mutex::default(),
        }
    }

    pub(crate) fn core(&self) -> &Handle {
        &self.core
    }

    pub(crate) fn handle_event(&self, event: Event) {
        if let Event::Warning(text) = &event {
            self.warn(mesh_text::escape(text));
        }
        let _ = self.events.send(event);
    }

    /// Logs `text` and shows it in `status`, unless it is there already.
    pub(crate) fn warn(&self, text: String) {
        let mut warnings = lock(&self.warnings);
        warnings.retain(|(at, _)| at.elapsed() < WARNING_LIFE);
        if warnings.len() < MAX_WARNINGS && warnings.iter().all(|(_, known)| *known != text) {
            tracing::warn!("{text}");
            warnings.push_back((Instant::now(), text));
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let warnings = lock(&self.warnings);
        let recent = warnings
            .iter()
            .filter(|(at, _)| at.elapsed() < WARNING_LIFE);
        recent
            .map(|(at, text)| format!("{text} ({} s ago)", at.elapsed().as_secs()))
            .collect()
    }

    /// Resolves when a packet for `peer`, sent after this call, finds no way on.
    pub(crate) fn unreachable(&self, peer: Address) -> impl Future<Output = ()> + use<> {
        first(self.events.subscribe(), move |event| {
            (event == Event::Unreachable { target: peer }).then_some(())
        })
    }

    pub(crate) async fn trace(
        &self,
        to: Address,
        via: Via,
        wait: Duration,
    ) -> Result<Trace, Failure> {
        let (events, start) = (self.events.subscribe(), Instant::now());
        let asked = self
            .core
            .with_router(move |router, now| router.trace(now, to, via))
            .await;
        let answer = first(events, |event| match event {
            Event::Traced { query, path, via } if query == asked => {
                let rtt_ms = start.elapsed().as_micros() as f64 / 1000.0;
                Some(Ok(Trace { path, via, rtt_ms }))
            }
            Event::Unreachable { target } if target == to => Some(Err(no_route(to, via))),
            _ => None,
        });
        timeout(wait, answer)
            .await
            .unwrap_or_else(|_| Err(no_answer(to, via)))
    }

    /// The nodes that have signed for `name`, dead or alive.
    pub(crate) async fn claimants(&self, name: &Name) -> Result<Vec<Address>, Failure> {
        let (events, wanted) = (self.events.subscribe(), name.clone());
        let asked = self
            .core
            .with_router(move |router, now| router.resolve(now, &wanted))
            .await;
        let answer = first(events, |event| match event {
            Event::Resolved { query, claimants } if query == asked => Some(claimants),
            _ => None,
        });
        let silent = |_| {
            Failure::transient(format!(
                "the mesh did not answer a lookup of {name}; check `meshctl peers`"
            ))
        };
        timeout(LOOKUP, answer).await.map_err(silent)
    }

    /// Starts the flow to `to` on a path through `relays`, and gives the path once it has answered.
    pub(crate) async fn pin(
        &self,
        to: Address,
        relays: Vec<Address>,
    ) -> Result<PathSnapshot, Failure> {
        let (events, earlier) = (self.events.subscribe(), self.pinned(to).await);
        let asked = self
            .core
            .with_router(move |router, now| router.pin_path(now, to, &relays));
        asked.await.map_err(Failure::refused)?;
        let failed = first(events, |event| match event {
            Event::Warning(text) if text.contains(&to.to_string()) => Some(text),
            _ => None,
        });
        let changed = async {
            while self.pinned(to).await == earlier {
                sleep(PINNING_POLL).await;
            }
        };
        tokio::select! {
            text = failed => return Err(Failure::refused(text)),
            // A path that is pinned twice tightens to what it was, and no change is ever seen.
            _ = timeout(PINNING, changed) => {}
        }
        self.pinned(to).await.ok_or_else(|| {
            Failure::refused(format!(
                "no answer from {to} along that path; each relay must be linked to the next"
            ))
        })
    }

    async fn pinned(&self, to: Address) -> Option<PathSnapshot> {
        let paths = self
            .core
            .with_router(|router, _| router.paths())
            .await
            .paths;
        paths.into_iter().find(|path| path.to == to && path.pinned)
    }
}

/// What `pick` makes of the first event that it takes.
async fn first<T>(
    mut events: broadcast::Receiver<Event>,
    mut pick: impl FnMut(Event) -> Option<T>,
) -> T {
    loop {
        match events.recv().await.map(&mut pick) {
            Ok(Some(picked)) => return picked,
            Ok(None) | Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => std::future::pending().await,
        }
    }
}

pub(crate) fn no_route(to: Address, via: Via) -> Failure {
    Failure::transient(format!(
        "no route to {to}{}; check that it is running and linked to this mesh",
        by(via)
    ))
}

pub(crate) fn no_answer(to: Address, via: Via) -> Failure {
    Failure::transient(format!(
        "no answer from {to}{}; it is down or unreachable",
        by(via)
    ))
}

fn by(via: Via) -> String {
    match via {
        Via::Auto => String::new(),
        Via::Hierarchy => {
            " by hierarchy alone, which needs --hierarchy on every node on the way".into()
        }
        named => format!(" by {named} alone"),
    }
}
