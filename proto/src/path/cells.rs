//! What a router with a cell knows of the cells around it: enough to apply the grid rules to a passing trial.
//!
//! A router with no cell sends none of this, and is sent only its neighbours' own cells.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Message;
use super::edit::Edit;
use super::grid::{Cell, Direction, GridUpdate};
use super::trial::Trial;
use crate::scheme::Context;
use crate::{Address, Event, Port};

/// For each direction, the one neighbour in that cell and the cost of the link to it.
type Faces = [Option<(Address, u32)>; 6];

/// What a router tells its neighbours.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Place {
    cell: Option<Cell>,
    faces: Faces,
}

struct Neighbour {
    place: Place,
    warned: bool,
}

pub(super) struct Cells {
    own: Place,
    /// Those that have a cell, or have had one.
    neighbours: BTreeMap<Address, Neighbour>,
}

impl Cells {
    pub(super) fn new(cell: Option<Cell>) -> Self {
        let faces = Faces::default();
        Self {
            own: Place { cell, faces },
            neighbours: BTreeMap::new(),
        }
    }

    pub(super) fn cell(&self) -> Option<Cell> {
        self.own.cell
    }

    pub(super) fn len(&self) -> usize {
        self.neighbours.len()
    }

    pub(super) fn introduce(&self, cx: &mut Context<'_>, port: Port) {
        if self.own.cell.is_some() {
            cx.send(port, &Message::Place(self.own.clone()));
        }
    }

    pub(super) fn hear(&mut self, cx: &mut Context<'_>, peer: Address, place: Place) {
        let old = self.neighbours.get(&peer);
        let (moved, warned) = old.map_or((true, false), |n| (n.place.cell != place.cell, n.warned));
        self.neighbours.insert(peer, Neighbour { place, warned });
        if moved {
            self.review(cx, self.own.cell);
        }
    }

    pub(super) fn forget(&mut self, peer: Address) {
        self.neighbours.remove(&peer);
    }

    /// Takes `cell` as our own, works out who is on each face, and tells the neighbours if that is news.
    pub(super) fn review(&mut self, cx: &mut Context<'_>, cell: Option<Cell>) {
        if cell != self.own.cell {
            self.neighbours.values_mut().for_each(|n| n.warned = false);
        }
        let faces = cell
            .map(|cell| self.find_faces(cx, cell))
            .unwrap_or_default();
        let place = Place { cell, faces };
        if place != self.own {
            let to_all = cell != self.own.cell;
            self.own = place;
            for link in cx.links.iter() {
                if to_all || self.neighbours.contains_key(&link.peer) {
                    cx.send(link.port, &Message::Place(self.own.clone()));
                }
            }
        }
    }

    fn find_faces(&mut self, cx: &mut Context<'_>, own: Cell) -> Faces {
        let mut faces = Faces::default();
        let mut first = [None; 6];
        for (&peer, neighbour) in &mut self.neighbours {
            let Some((link, cell)) = cx.links.to(peer).zip(neighbour.place.cell) else {
                continue;
            };
            let fault = match own.toward(cell).map(|direction| direction as usize) {
                Some(face) => match *first[face].get_or_insert(peer) {
                    other if other != peer => {
                        faces[face] = None;
                        format!("the neighbours {other} and {peer} both claim the cell {cell}")
                    }
                    _ => {
                        faces[face] = Some((peer, link.cost));
                        continue;
                    }
                },
                // Nobody chose a healing link, so there is nothing to put right.
                None if link.healed => continue,
                None if cell == own => {
                    format!("the neighbour {peer} claims this node's cell, {own}")
                }
                None => format!(
                    "the cell of the neighbour {peer}, {cell}, is not adjacent to this node's, {own}"
                ),
            };
            if !std::mem::replace(&mut neighbour.warned, true) {
                cx.emit(Event::Warning(format!(
                    "{fault}; paths there get the general tightening and not the grid rules, so check --cell"
                )));
            }
        }
        faces
    }

    fn faces(&self, me: Address, node: Address) -> Option<&Faces> {
        match node == me {
            true => Some(&self.own.faces),
            false => Some(&self.neighbours.get(&node)?.place.faces),
        }
    }

    /// The direction and cost of the link from `from`, which is this node or a neighbour.
    fn hop(&self, me: Address, from: Address, to: Address) -> Option<(Direction, u32)> {
        let mut faces = Direction::ALL.into_iter().zip(self.faces(me, from)?);
        faces.find_map(|(direction, &face)| Some((direction, face.filter(|f| f.0 == to)?.1)))
    }

    /// The rule that this relay, number `at` on the trial's path, executes. One that lacks a link, or would cost more,
    /// is not executed.
    pub(super) fn rule(&self, me: Address, trial: &Trial, at: usize) -> Option<Edit> {
        let nodes = &trial.nodes;
        let hop = |i: usize| self.hop(me, *nodes.get(i)?, *nodes.get(i + 1)?);
        let old = [hop(at.checked_sub(1)?), hop(at), hop(at + 1)];
        let claimed = trial.rules.last().map_or(0, |edit| edit.to.into());
        let update = GridUpdate::at(at, claimed, old[0]?.0, old[1]?.0, old[2].map(|hop| hop.0))?;
        let end = nodes[update.hops.end];
        let (mut here, mut via, mut cost) = (nodes[update.hops.start], Vec::new(), 0);
        for &direction in &update.with {
            let (next, step) = match self.faces(me, here) {
                Some(faces) => faces[direction as usize]?,
                // A V-Shift passes a cell that is diagonal from here, so ask the far end.
                None => {
                    let back = self.faces(me, end)?[direction.opposite() as usize];
                    (end, back.filter(|face| face.0 == here)?.1)
                }
            };
            via.push(next);
            (here, cost) = (next, cost + u64::from(step));
        }
        via.pop();
        let old = old[..update.hops.len()].iter().flatten();
        let saving = old
            .map(|hop| u64::from(hop.1))
            .sum::<u64>()
            .checked_sub(cost)?;
        (here == end).then(|| Edit::new(update.rule, update.hops, via, saving))
    }
}
