//! Names that are safe as a Compose service, a host name, a mesh name and a shell word.

use std::collections::BTreeSet;

use crate::map::Node;

/// Leaves room in a 63-byte DNS label for the project's name and a number.
const MAX_STEM: usize = 32;
/// Prometheus is a service too.
const RESERVED: [&str; 1] = ["prometheus"];

/// A distinct name for each node, made from its label or else its id.
pub(super) fn assign(nodes: &[Node]) -> Vec<String> {
    let stems: Vec<_> = nodes.iter().map(stem).collect();
    let mut taken = BTreeSet::from(RESERVED.map(String::from));
    let mut names = Vec::new();
    for stem in &stems {
        let mut name = stem.clone();
        // A numbered name must not take one that a later node has by right.
        let mut numbered = (2..)
            .map(|n| format!("{stem}-{n}"))
            .filter(|n| !stems.contains(n));
        while !taken.insert(name.clone()) {
            name = numbered.next().expect("numbers do not run out");
        }
        names.push(name);
    }
    names
}

/// It starts with a letter, so that nothing takes it for a number, and never holds `--`, which joins the two names
/// in a link's.
fn stem(node: &Node) -> String {
    let mut slugs = node.label.iter().chain([&node.id]).map(|text| slug(text));
    match slugs.find(|slug| !slug.is_empty()) {
        Some(slug) if slug.starts_with(|c: char| c.is_ascii_digit()) => format!("n{slug}"),
        Some(slug) => slug,
        None => "node".into(),
    }
}

fn slug(text: &str) -> String {
    let ascii = deunicode::deunicode(text).to_ascii_lowercase();
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric());
    let mut slug = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
    slug.truncate(MAX_STEM);
    slug.trim_end_matches('-').into()
}
