//! Surveys: packets that record their way there and back, and carry each end's locator to the other.
//!
//! One exchange serves `trace`, the learning of labels, and the search for an explicit path.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::{Locator, Router};
use crate::wire::packet::{Header, Kind, Rung};
use crate::wire::{self, FrameError};
use crate::{Address, Event, QueryId, Via};

#[derive(Serialize, Deserialize)]
pub(crate) struct Survey {
    /// Comes first, so that a relay need not read further.
    trail: Trail,
    /// Set for a trace.
    query: Option<u64>,
    /// The locator of this packet's sender.
    locator: Locator,
    /// In an answer, the trail of the question.
    outward: Option<Trail>,
}

#[derive(Serialize, Deserialize)]
struct Trail {
    /// Each node that has sent the packet on.
    nodes: Vec<Address>,
    /// The lowest rung that any of them used.
    rung: u8,
}

impl Router {
    fn survey(&self, query: Option<u64>, outward: Option<Trail>) -> Vec<u8> {
        let survey = Survey {
            trail: Trail {
                nodes: Vec::new(),
                rung: u8::MAX,
            },
            query,
            locator: self.locator(),
            outward,
        };
        wire::append(&survey, Vec::new())
    }

    pub(super) fn start_trace(&mut self, target: Address, via: Via) -> QueryId {
        let query = self.node.rng.random();
        let header = Header::new(Kind::Survey, via, self.node.me, target);
        self.send_on_flow(header, &self.survey(Some(query), None));
        QueryId(query)
    }

    /// Looks for `target`, and for a way to it other than the flow's present path.
    pub(super) fn start_survey(&mut self, target: Address, via: Via) {
        let header = Header::new(Kind::Survey, via, self.node.me, target);
        self.launch(header, &self.survey(None, None), false);
    }

    /// The survey in `payload`, with this node added to its trail.
    pub(super) fn sign_survey(&self, payload: &[u8], rung: u8) -> Result<Vec<u8>, FrameError> {
        let (mut trail, rest): (Trail, _) = postcard::take_from_bytes(payload)?;
        trail.nodes.push(self.node.me);
        trail.rung = trail.rung.min(rung);
        let mut signed = wire::append(&trail, Vec::with_capacity(payload.len() + Address::LEN + 1));
        signed.extend_from_slice(rest);
        Ok(signed)
    }

    pub(super) fn handle_survey(
        &mut self,
        header: &Header,
        payload: &[u8],
    ) -> Result<(), FrameError> {
        let mut survey: Survey = postcard::from_bytes(payload)?;
        let (me, other) = (self.node.me, header.source);
        survey.trail.nodes.push(me);
        let news = other != me && self.locate(other, survey.locator);
        match (survey.outward, survey.query) {
            (None, query) => {
                // A flow's question may have come by ring, but its answer looks for the best way back.
                let via = query.map_or(Via::Auto, |_| header.via());
                let answer = self.survey(query, Some(survey.trail));
                self.launch(
                    Header::new(Kind::Survey, via, me, other),
                    &answer,
                    query.is_some(),
                );
            }
            (Some(outward), Some(query)) => self.node.out.events.push_back(Event::Traced {
                query: QueryId(query),
                path: outward.nodes,
                via: Rung::from_repr(outward.rung).unwrap_or(Rung::Ring),
            }),
            (Some(outward), None) => {
                self.flows.answered(other);
                if self.flows.lasts(other) {
                    if news {
                        self.start_survey(other, Via::Auto);
                    }
                    survey.trail.nodes.reverse();
                    if let Some(paths) = &mut self.schemes.paths {
                        let ways = [outward.nodes, survey.trail.nodes];
                        paths.offer(&mut self.node.context(), other, ways);
                    }
                }
            }
        }
        Ok(())
    }
}
