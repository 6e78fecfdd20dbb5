//! `meshctl ring` and `meshctl routes`.

use mesh_proto::{RingSnapshot, RoutesSnapshot};

use super::{or_dash, short, way};
use crate::output::Table;

pub(crate) fn render(ring: &RingSnapshot) -> String {
    if ring.fingers.is_empty() {
        return "This node is alone on its ring.\n".into();
    }
    let mut table = Table::new(&["FINGER", "ROLE", "HOPS", "PATH"]);
    for finger in &ring.fingers {
        let role = match (
            finger.address == ring.successor,
            finger.address == ring.predecessor,
        ) {
            (true, true) => "successor, predecessor",
            (true, false) => "successor",
            (false, true) => "predecessor",
            (false, false) => "",
        };
        let hops = finger.path.len().saturating_sub(1);
        table.row([
            finger.address.to_string(),
            role.into(),
            hops.to_string(),
            way(&finger.path),
        ]);
    }
    table.to_string()
}

pub(crate) fn render_routes(snapshot: &RoutesSnapshot) -> String {
    if snapshot.routes.is_empty() {
        return "No path of the ring starts, ends or passes here.\n".into();
    }
    let mut table = Table::new(&["FROM", "TO", "PREV", "NEXT"]);
    for route in &snapshot.routes {
        let [prev, next] = [route.prev, route.next].map(|neighbour| or_dash(neighbour.map(short)));
        table.row([route.from.to_string(), route.to.to_string(), prev, next]);
    }
    table.to_string()
}
