//! `meshctl hierarchy`.

use mesh_proto::HierarchySnapshot;

pub(crate) fn render(snapshot: &HierarchySnapshot) -> String {
    format!("{snapshot:#?}\n")
}
