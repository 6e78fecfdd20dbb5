//! Chooses the pairs to measure. A pair is ordered, and is two different nodes of one component.

use rand::Rng;
use rand::seq::index;

use crate::map::Graph;

/// `count` distinct pairs in random order, each as likely as any other, or all of them if there are no more.
pub(super) fn sample(graph: &Graph, count: usize, rng: &mut impl Rng) -> Vec<(usize, usize)> {
    let mut total = 0;
    let number = |members: Vec<usize>| {
        let first = total;
        total += members.len() * (members.len() - 1);
        (first, members)
    };
    let numbered: Vec<_> = graph
        .components()
        .into_iter()
        .filter(|c| c.len() > 1)
        .map(number)
        .collect();
    let pair = |number: usize| {
        let (first, members) =
            &numbered[numbered.partition_point(|&(first, _)| first <= number) - 1];
        let others = members.len() - 1;
        let (from, to) = ((number - first) / others, (number - first) % others);
        (members[from], members[to + usize::from(to >= from)])
    };
    index::sample(rng, total, count.min(total))
        .into_iter()
        .map(pair)
        .collect()
}
