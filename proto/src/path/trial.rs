//! Trials: a sender tries a list of nodes before any packet uses it.
//!
//! On the way out each relay fills in its port, and both ways it notes the edits that it sees. One trial is one of the
//! grid paper's rounds. Since the flow moves only when a trial comes back, a round's updates are atomic.

use serde::{Deserialize, Serialize};

use super::edit::Edit;
use super::grid::Cell;
use super::sight::{self, MAX_SEEN, MAX_SIGHTS, Sight};
use super::{Message, Paths};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::wire::MAX_PATH;
use crate::{Address, Port};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub(super) id: u32,
    at_break: AtBreak,
    /// From the sender to the target.
    pub(super) nodes: Vec<Address>,
    /// One for each link crossed. An answer with too few says where the path ended.
    pub(super) steps: Vec<Step>,
    pub(super) sights: Vec<Sight>,
    /// The general edits, which may overlap, and those of the grid rules, which do not.
    pub(super) shortcuts: Vec<Edit>,
    pub(super) rules: Vec<Edit>,
    /// The target's cell.
    pub(super) cell: Option<Cell>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Step {
    pub(super) port: Port,
    pub(super) cost: u32,
}

/// What a relay does when it has no working link to the next node.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum AtBreak {
    Drop,
    /// Turn back. A suspect link is still tried.
    Report,
    /// Hand the trial to its neighbours, once. One that has a link to that node joins the path, which is how a path
    /// is extended to an end that has moved.
    Extend,
}

impl Trial {
    pub(super) fn new(id: u32, at_break: AtBreak, nodes: Vec<Address>) -> Self {
        Self {
            id,
            at_break,
            nodes,
            steps: Vec::new(),
            sights: Vec::new(),
            shortcuts: Vec::new(),
            rules: Vec::new(),
            cell: None,
        }
    }

    fn is_within_limits(&self) -> bool {
        let hops = self.nodes.len().saturating_sub(1);
        (1..=MAX_PATH).contains(&hops)
            && self.steps.len() <= hops
            && self.sights.len() <= MAX_SIGHTS
    }
}

impl Paths {
    /// Takes a trial on its way out.
    pub(super) fn pass_out(&mut self, cx: &mut Context<'_>, mut trial: Trial) {
        let at = trial.steps.len();
        if !trial.is_within_limits() {
            return cx.out.tally.limited(Limit::PathLength);
        }
        if trial.nodes.get(at) != Some(&cx.me) {
            return;
        }
        sight::look(cx, &mut trial, at);
        trial.rules.extend(self.cells.rule(cx.me, &trial, at));
        let next = trial.nodes.get(at + 1).copied();
        let link = next.and_then(|next| cx.links.to(next));
        match link.filter(|link| !link.suspect || trial.at_break == AtBreak::Report) {
            Some(&link) => {
                let (port, cost) = (link.port, link.cost);
                trial.steps.push(Step { port, cost });
                cx.send(port, &Message::Out(trial));
            }
            None if next.is_none() || trial.at_break == AtBreak::Report => {
                trial.cell = self.cells.cell();
                trial.sights.clear();
                self.pass_back(cx, at as u16, trial);
            }
            None if trial.at_break == AtBreak::Extend => extend(cx, trial),
            None => {}
        }
    }

    /// Takes a trial on its way back, at the relay numbered `at`.
    pub(super) fn pass_back(&mut self, cx: &mut Context<'_>, at: u16, mut trial: Trial) {
        if !trial.is_within_limits() {
            return cx.out.tally.limited(Limit::PathLength);
        }
        if trial.nodes.get(usize::from(at)) != Some(&cx.me) {
            return;
        }
        sight::look(cx, &mut trial, at.into());
        let Some(before) = at.checked_sub(1) else {
            return self.take_answer(cx, trial);
        };
        if let Some(link) = cx.links.to(trial.nodes[usize::from(before)]) {
            cx.send(link.port, &Message::Back(before, trial));
        }
    }
}

fn extend(cx: &mut Context<'_>, mut trial: Trial) {
    trial.at_break = AtBreak::Drop;
    // They were noted for a path whose later nodes are about to be renumbered.
    trial.rules.clear();
    for link in cx.links.iter().filter(|link| !link.suspect).take(MAX_SEEN) {
        let (mut trial, port, cost) = (trial.clone(), link.port, link.cost);
        trial.steps.push(Step { port, cost });
        trial.nodes.insert(trial.steps.len(), link.peer);
        cx.send(port, &Message::Out(trial));
    }
}
