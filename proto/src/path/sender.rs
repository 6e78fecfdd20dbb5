//! The sender's side, and the only place where a path is stored: which lists of nodes to try, and when to move.

use std::time::Duration;

use rand::Rng;

use super::edit::{self, Edit};
use super::grid::Rule;
use super::trial::{AtBreak, Trial};
use super::{IDLE, Paths, PinError};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::wire::{self, MAX_PATH};
use crate::{Address, Event, Time};

/// As many as there may be flows.
const MAX_PATHS: usize = 16_384;
/// Trials out at once for one target. Past it the oldest is taken as lost.
const MAX_TRIALS: usize = 8;
/// A trial that is this late no longer keeps the same one from being sent again.
const TRIAL_PATIENCE: Duration = Duration::from_millis(500);
/// A pinned path that stays broken for longer than it takes to declare a link dead is given up.
const PIN_PATIENCE: Duration = Duration::from_secs(3);

/// All that a sender holds for one target.
#[derive(Default)]
pub(super) struct Target {
    path: Option<Path>,
    pub(super) used: Time,
    trials: Vec<Sent>,
}

/// A path that has answered.
pub(super) struct Path {
    pub(super) nodes: Vec<Address>,
    /// Its ports, as packets carry them.
    section: Vec<u8>,
    pub(super) cost: u32,
    pub(super) line: Line,
    broken_since: Option<Time>,
}

/// A first list of nodes, and all that tightening makes of it.
#[derive(Clone, Copy)]
pub(super) struct Line {
    id: u32,
    pub(super) pinned: bool,
    pub(super) rounds: u32,
}

/// A trial that is out.
struct Sent {
    id: u32,
    at: Time,
    line: Line,
    /// The rules that made its path, and the hops that they saved.
    rules: Vec<Rule>,
    saved: usize,
}

impl Target {
    pub(super) fn working_path(&self) -> Option<&Path> {
        self.path
            .as_ref()
            .filter(|path| path.broken_since.is_none())
    }
}

impl Line {
    fn new(cx: &mut Context<'_>, pinned: bool) -> Self {
        let (id, rounds) = (cx.rng.random(), 0);
        Self { id, pinned, rounds }
    }
}

impl Paths {
    /// See [`Router::pin_path`](crate::Router::pin_path).
    pub(crate) fn pin(
        &mut self,
        cx: &mut Context<'_>,
        to: Address,
        relays: &[Address],
    ) -> Result<(), PinError> {
        let mut nodes = [&[cx.me], relays, &[to]].concat();
        nodes.dedup();
        if to == cx.me {
            return Err(PinError::ToSelf);
        } else if nodes.len() > MAX_PATH + 1 {
            return Err(PinError::TooLong);
        } else if cx.links.to(nodes[1]).is_none() {
            return Err(PinError::NoLink(nodes[1]));
        }
        let target = self.open(cx, to).ok_or(PinError::Full)?;
        target.used = cx.now;
        target.trials.clear();
        let line = Line::new(cx, true);
        self.try_path(cx, nodes, line, AtBreak::Report, (&[], 0));
        Ok(())
    }

    /// Takes the ways that a survey found to `to`. The present path is tried again too, in case of new links.
    pub(crate) fn offer(&mut self, cx: &mut Context<'_>, to: Address, ways: [Vec<Address>; 2]) {
        let Some(target) = self.open(cx, to) else {
            return;
        };
        let lost = |path: &mut Path| {
            path.broken_since
                .is_some_and(|since| cx.now - since > PIN_PATIENCE)
        };
        if target
            .path
            .take_if(lost)
            .is_some_and(|path| path.line.pinned)
        {
            let warning = format!("the path pinned to {to} is broken, so the flow has left it");
            cx.emit(Event::Warning(warning));
        }
        let pinned = target.path.as_ref().is_some_and(|path| path.line.pinned);
        let mut tried = Vec::from_iter(target.path.as_ref().map(|path| path.nodes.clone()));
        self.try_again(cx, to);
        for way in ways {
            if !pinned
                && !tried.contains(&way)
                && way.first() == Some(&cx.me)
                && way.last() == Some(&to)
            {
                tried.push(way.clone());
                let line = Line::new(cx, false);
                self.try_path(cx, way, line, AtBreak::Drop, (&[], 0));
            }
        }
    }

    /// A packet has found the path to `to` broken. The flow steps down until a trial answers.
    pub(crate) fn broke(&mut self, cx: &mut Context<'_>, to: Address) {
        let Some(target) = self.targets.get_mut(&to) else {
            return;
        };
        if let Some(path) = target
            .path
            .as_mut()
            .filter(|path| path.broken_since.is_none())
        {
            path.broken_since = Some(cx.now);
            target.trials.retain(|sent| sent.line.id != path.line.id);
            self.breaks += 1;
            self.try_again(cx, to);
        }
    }

    /// The header section for a packet to `to`, if it has a path that works.
    pub(crate) fn section(&mut self, now: Time, to: Address) -> Option<&[u8]> {
        let target = self.targets.get_mut(&to)?;
        target.used = now;
        Some(&target.working_path()?.section)
    }

    pub(crate) fn leads_to(&self, to: Address) -> bool {
        self.targets
            .get(&to)
            .and_then(Target::working_path)
            .is_some()
    }

    fn open(&mut self, cx: &mut Context<'_>, to: Address) -> Option<&mut Target> {
        if self.targets.len() >= MAX_PATHS && !self.targets.contains_key(&to) {
            cx.out.tally.limited(Limit::Flows);
            return None;
        }
        self.sweep_at.get_or_insert(cx.now + IDLE);
        let fresh = || Target {
            used: cx.now,
            ..Target::default()
        };
        Some(self.targets.entry(to).or_insert_with(fresh))
    }

    fn try_again(&mut self, cx: &mut Context<'_>, to: Address) {
        let Some(Target {
            path: Some(path),
            trials,
            ..
        }) = self.targets.get(&to)
        else {
            return;
        };
        if !trials
            .iter()
            .any(|sent| sent.line.id == path.line.id && cx.now - sent.at < TRIAL_PATIENCE)
        {
            let at_break = path.broken_since.map_or(AtBreak::Drop, |_| AtBreak::Extend);
            self.try_path(cx, path.nodes.clone(), path.line, at_break, (&[], 0));
        }
    }

    /// `made` is the edits that made the path, and its length before them.
    fn try_path(
        &mut self,
        cx: &mut Context<'_>,
        nodes: Vec<Address>,
        line: Line,
        at_break: AtBreak,
        made: (&[Edit], usize),
    ) {
        let Some(target) = nodes.last().and_then(|to| self.targets.get_mut(to)) else {
            return;
        };
        target
            .trials
            .retain(|sent| sent.line.id != line.id || sent.line.rounds == line.rounds);
        if target.trials.len() >= MAX_TRIALS {
            target.trials.remove(0);
        }
        let id = cx.rng.random();
        target.trials.push(Sent {
            id,
            at: cx.now,
            line,
            rules: made.0.iter().map(|edit| edit.rule).collect(),
            saved: made.1.saturating_sub(nodes.len()),
        });
        self.pass_out(cx, Trial::new(id, at_break, nodes));
    }

    pub(super) fn take_answer(&mut self, cx: &mut Context<'_>, trial: Trial) {
        let to = trial.nodes[trial.nodes.len() - 1];
        let Some(target) = self.targets.get_mut(&to) else {
            return;
        };
        let Some(sent) = target
            .trials
            .extract_if(.., |sent| sent.id == trial.id)
            .last()
        else {
            return;
        };
        if let [last, missing, ..] = trial.nodes[trial.steps.len()..] {
            let warning =
                format!("the path to {to} cannot be pinned: {last} has no link to {missing}");
            return cx.emit(Event::Warning(warning));
        }
        let (line, path) = (sent.line, Path::new(&trial, sent.line));
        if target
            .path
            .as_ref()
            .is_none_or(|present| path.replaces(present))
        {
            sent.rules
                .iter()
                .for_each(|&rule| self.applied[rule as usize] += 1);
            self.hops_saved += sent.saved as u64;
            target.path = Some(path);
        } else if target
            .path
            .as_ref()
            .is_some_and(|present| present.line.pinned)
        {
            return;
        }
        self.tighten(cx, trial, line);
    }

    /// Tries the path that the edits in an answer make.
    fn tighten(&mut self, cx: &mut Context<'_>, trial: Trial, mut line: Line) {
        // On a shortest path the grid rules only change the shape, which would draw every flow onto the same links.
        let least = self
            .cells
            .cell()
            .zip(trial.cell)
            .map(|(from, to)| from.distance(to));
        let shapely = !line.pinned && least == Some(trial.steps.len() as u64);
        let edits = match trial.rules.is_empty() || shapely {
            true => edit::best_set(trial.shortcuts),
            false => trial.rules,
        };
        if let Some(nodes) = edit::apply(&trial.nodes, &edits).filter(|nodes| *nodes != trial.nodes)
        {
            line.rounds = line.rounds.saturating_add(1);
            self.try_path(cx, nodes, line, AtBreak::Drop, (&edits, trial.nodes.len()));
        }
    }
}

impl Path {
    fn new(trial: &Trial, line: Line) -> Self {
        let steps = || trial.steps.iter();
        Self {
            nodes: trial.nodes.clone(),
            section: steps().fold(Vec::new(), |section, step| {
                wire::append(&step.port, section)
            }),
            cost: steps().fold(0, |sum, step| sum.saturating_add(step.cost)),
            line,
            broken_since: None,
        }
    }

    /// A path that merely ties does not: moving would reorder packets for nothing.
    fn replaces(&self, present: &Self) -> bool {
        let cheaper = present.broken_since.is_some() || self.cost < present.cost;
        self.line.id == present.line.id || self.line.pinned || cheaper && !present.line.pinned
    }
}
