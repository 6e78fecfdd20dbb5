//! Noticing that another node runs with this one's key, as after cloning an image.
//!
//! Greetings carry a number drawn at each start. One that bears our address and another number is a twin's.

use std::time::Duration;

use super::Ring;
use crate::scheme::Context;
use crate::{Event, Time};

/// Until then, such a greeting may be our own from before a restart.
const YOUTH: Duration = Duration::from_secs(4);
/// Twins keep each other reviewing more often than this, so one that is not heard of for so long has gone.
const MEMORY: Duration = Duration::from_secs(120);
/// Twins draw each other's contacts away without end. Slow rounds keep that cheap for everyone else.
const SLOWED_ROUND: Duration = Duration::from_secs(5);

pub(super) struct Twin {
    pub(super) run: u32,
    started: Time,
    pub(super) forget_at: Option<Time>,
}

impl Twin {
    pub(super) fn new(run: u32, started: Time) -> Self {
        Self {
            run,
            started,
            forget_at: None,
        }
    }
}

impl Ring {
    pub(super) fn notice_twin(&mut self, cx: &mut Context<'_>) {
        self.damaged = true;
        self.timers.disturb(cx.now);
        if cx.now - self.twin.started < YOUTH {
            return;
        }
        self.timers.slowed = SLOWED_ROUND;
        if self.twin.forget_at.replace(cx.now + MEMORY).is_none() {
            cx.emit(Event::Warning(format!(
                "another node is running with this node's key ({}), as happens when an image is cloned; \
                 give one of them a new key",
                self.me
            )));
        }
    }

    pub(super) fn forget_twin(&mut self, now: Time) {
        self.timers.slowed = Duration::ZERO;
        // Contacts may still have ways that led to the twin.
        self.damaged = true;
        self.timers.disturb(now);
    }
}
