//! Time as the driver tells it: monotonic, and unrelated to any wall clock.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A moment, in microseconds since an origin that the driver chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    /// The origin.
    pub const ZERO: Self = Self(0);
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let micros = u64::try_from(span.as_micros()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(micros))
    }
}

impl Sub for Time {
    type Output = Duration;

    /// Zero if `earlier` is in fact later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

/// The first of some deadlines.
#[inline]
pub(crate) fn earliest<const N: usize>(deadlines: [Option<Time>; N]) -> Option<Time> {
    let never = Time(u64::MAX);
    let first = deadlines
        .iter()
        .fold(never, |first, at| first.min(at.unwrap_or(never)));
    (first != never).then_some(first)
}

/// Whether `deadline` has come, in which case it is cleared.
pub(crate) fn fired(deadline: &mut Option<Time>, now: Time) -> bool {
    deadline.take_if(|at| *at <= now).is_some()
}
