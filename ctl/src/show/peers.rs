//! `meshctl peers`.

use anstyle::AnsiColor;
use mesh_control::{PeerState, Peers};
use mesh_text::escape;

use super::or_dash;
use crate::output::{Table, paint};

pub(crate) fn render(Peers { peers }: &Peers) -> String {
    if peers.is_empty() {
        return "No peers. Add one with `meshctl peers add HOST:PORT`.\n".into();
    }
    let mut table = Table::new(&["ADDRESS", "ENDPOINT", "STATE", "KIND", "RTT", "NOTE"]);
    for peer in peers {
        let colour = match peer.state {
            PeerState::Up => AnsiColor::Green,
            PeerState::Suspect => AnsiColor::Yellow,
            PeerState::Down => AnsiColor::Red,
        };
        let cost = (peer.added_cost > 0).then(|| format!("cost +{}", peer.added_cost));
        table.row([
            or_dash(peer.address),
            escape(&peer.endpoint),
            paint(colour.on_default(), <&str>::from(peer.state)),
            <&str>::from(peer.kind).into(),
            or_dash(peer.rtt_ms.map(|rtt| format!("{rtt:.1} ms"))),
            peer.error
                .as_deref()
                .map(escape)
                .or(cost)
                .unwrap_or_default(),
        ]);
    }
    table.to_string()
}
