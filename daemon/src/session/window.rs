//! A session's congestion window: the larger of Cubic's and the links' own, in the manner of Compound TCP.
//!
//! Cubic alone takes random loss for congestion. The links' controller alone takes a move to a longer route for a
//! queue, until it next measures the empty path. Real congestion shows to both, since a link's queue drops from a
//! flow that keeps it waiting.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;

use crate::link::congestion;

pub(super) struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let by_loss = Arc::new(CubicConfig::default()).build(now, mtu);
        let by_delay = congestion::factory().build(now, mtu);
        Box::new(Larger([by_loss, by_delay]))
    }
}

struct Larger([Box<dyn Controller>; 2]);

impl Controller for Larger {
    fn on_sent(&mut self, now: Instant, bytes: u64, number: u64) {
        for each in &mut self.0 {
            each.on_sent(now, bytes, number);
        }
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        for each in &mut self.0 {
            each.on_ack(now, sent, bytes, idle, rtt);
        }
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, idle: bool, largest: Option<u64>) {
        for each in &mut self.0 {
            each.on_end_acks(now, in_flight, idle, largest);
        }
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        for each in &mut self.0 {
            each.on_congestion_event(now, sent, persistent, lost);
        }
    }

    /// A session's packets never change size.
    fn on_mtu_update(&mut self, _mtu: u16) {}

    fn window(&self) -> u64 {
        self.0[0].window().max(self.0[1].window())
    }

    fn initial_window(&self) -> u64 {
        self.0[0].initial_window().max(self.0[1].initial_window())
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self(self.0.each_ref().map(|each| each.clone_box())))
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
