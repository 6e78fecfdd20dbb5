//! `meshctl status`.

use std::time::Duration;

use anstyle::AnsiColor;
use indicatif::{HumanBytes, HumanDuration};
use mesh_control::Status;
use mesh_text::escape;

use super::or_dash;
use crate::output::{Table, paint};

pub(crate) fn render(status: &Status) -> String {
    let mut table = Table::default();
    let mut row = |label: &str, value: String| table.row([label, &value]);
    row("address", status.address.to_string());
    row("name", or_dash(status.name.as_deref().map(escape)));
    let uptime = HumanDuration(Duration::from_secs(status.uptime_s));
    row("meshd", format!("{}, up {uptime}", escape(&status.version)));
    row(
        "listening",
        or_dash((!status.listen.is_empty()).then(|| status.listen.join(", "))),
    );
    if let Some(metrics) = &status.metrics {
        row("metrics", format!("http://{metrics}/metrics"));
    }
    row("links", links(status));
    row("successor", or_dash(status.successor));
    row("predecessor", or_dash(status.predecessor));
    row("sessions", status.sessions.to_string());
    let inbox = status.inbox;
    let (used, quota) = (HumanBytes(inbox.bytes), HumanBytes(inbox.quota_bytes));
    row(
        "inbox",
        format!("{} waiting, {used} of {quota}", inbox.messages),
    );
    for warning in &status.warnings {
        row(
            &paint(AnsiColor::Yellow.on_default(), "warning"),
            escape(warning),
        );
    }
    table.to_string()
}

fn links(status: &Status) -> String {
    match (status.links, status.links_not_up) {
        (0, 0) => "none; add one with `meshctl peers add HOST:PORT`".into(),
        (up, 0) => format!("{up} up"),
        (up, not) => format!("{up} up, {not} not; `meshctl peers` says why"),
    }
}
