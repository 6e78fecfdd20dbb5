//! Serves `/metrics` and `/healthz` over HTTP. Both ask the core task, so neither answers for a router that is stuck.

mod page;
mod tally;

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode, header, http};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

pub(crate) use tally::{Limit, Outcome, Tally};

use crate::control::ACCEPT_PAUSE;
use crate::daemon::Daemon;

/// Several scrapers and health checks at once.
const MAX_CLIENTS: usize = 32;
/// Prometheus's own default for a scrape.
const REQUEST_TIME: Duration = Duration::from_secs(10);
/// The least that hyper allows, and far more than a scrape's headers.
const MAX_REQUEST: usize = 8192;

pub(crate) async fn serve(daemon: Arc<Daemon>, listener: TcpListener) {
    let clients = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let Ok(permit) = clients.clone().try_acquire_owned() else {
            daemon.tally.limited(Limit::MetricsClients);
            continue;
        };
        let daemon = daemon.clone();
        tokio::spawn(async move {
            let service = service_fn(|request| answer(&daemon, request.into_parts().0));
            let mut http = http1::Builder::new();
            http.keep_alive(false).max_buf_size(MAX_REQUEST);
            let _ = timeout(
                REQUEST_TIME,
                http.serve_connection(TokioIo::new(stream), service),
            )
            .await;
            drop(permit);
        });
    }
}

async fn answer(daemon: &Daemon, request: http::request::Parts) -> http::Result<Response<String>> {
    let (status, body) = match (request.method, request.uri.path()) {
        (Method::GET | Method::HEAD, "/metrics") => match daemon.metrics_page().await {
            Ok(page) => (StatusCode::OK, page),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
        },
        (Method::GET | Method::HEAD, "/healthz") => {
            daemon.queries.core().with_router(|_, _| ()).await;
            (StatusCode::OK, "ok\n".into())
        }
        _ => (
            StatusCode::NOT_FOUND,
            "try GET /metrics or GET /healthz\n".into(),
        ),
    };
    Response::builder()
        .status(status)
        .header(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)
        .body(body)
}
