//! `meshctl tree`.

use mesh_proto::TreeSnapshot;

pub(crate) fn render(snapshot: &TreeSnapshot) -> String {
    format!("{snapshot:#?}\n")
}
