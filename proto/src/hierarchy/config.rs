//! The hierarchy's settings, and the bound on stretch that they prove.

/// The least reach at which the mean stretch on the measured maps is well under 1.03.
const DEFAULT_REACH: f64 = 4.0;
/// Over twice the largest table on a plane of 10,000 nodes at the default reach.
const DEFAULT_MAX_ENTRIES: usize = 1024;
/// About a megabyte.
const MOST_ENTRIES: usize = 16_384;
/// Any tighter, and the tables of every real network are full tables.
const LEAST_STRETCH: f64 = 0.01;
/// Each adds 14 bytes to a centre's announcement, and a cluster address to a locator.
pub(super) const MAX_DECOMPOSITIONS: usize = 8;

/// The settings of the hierarchy. Nodes whose settings differ still work together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HierarchyConfig {
    reach: f64,
    decompositions: usize,
    max_entries: usize,
}

/// Why a setting of the hierarchy was refused.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HierarchyConfigError {
    /// The stretch is too small, or is not a finite number.
    #[error(
        "the hierarchy's stretch must be a number of at least {LEAST_STRETCH}, not {0}: \
         0.5 keeps every route within 1.5 times the shortest"
    )]
    Stretch(f64),
    /// The number of decompositions is out of range.
    #[error("the hierarchy takes from 1 to {MAX_DECOMPOSITIONS} decompositions, not {0}")]
    Decompositions(usize),
    /// The cap on the table is out of range.
    #[error("the hierarchy's table may be capped at from 1 to {MOST_ENTRIES} entries, not {0}")]
    MaxEntries(usize),
}

impl Default for HierarchyConfig {
    /// A practical reach, and one decomposition.
    fn default() -> Self {
        Self {
            reach: DEFAULT_REACH,
            decompositions: 1,
            max_entries: DEFAULT_MAX_ENTRIES,
        }
    }
}

impl HierarchyConfig {
    /// The settings that keep every route within 1 + `tau` times the shortest.
    pub fn from_stretch(tau: f64) -> Result<Self, HierarchyConfigError> {
        if !tau.is_finite() || tau < LEAST_STRETCH {
            return Err(HierarchyConfigError::Stretch(tau));
        }
        let reach = (1.5 + 6.0 / tau).max(DEFAULT_REACH);
        // On a plane, tables grow with the square of the reach.
        let growth = (reach / DEFAULT_REACH).powi(2);
        Ok(Self {
            reach,
            max_entries: ((DEFAULT_MAX_ENTRIES as f64 * growth) as usize).min(MOST_ENTRIES),
            ..Self::default()
        })
    }

    /// Sets m, the number of independent clusterings. They share one table.
    pub fn with_decompositions(mut self, count: usize) -> Result<Self, HierarchyConfigError> {
        if !(1..=MAX_DECOMPOSITIONS).contains(&count) {
            return Err(HierarchyConfigError::Decompositions(count));
        }
        self.decompositions = count;
        Ok(self)
    }

    /// Sets the size at which the table stops growing.
    pub fn with_max_entries(mut self, entries: usize) -> Result<Self, HierarchyConfigError> {
        if !(1..=MOST_ENTRIES).contains(&entries) {
            return Err(HierarchyConfigError::MaxEntries(entries));
        }
        self.max_entries = entries;
        Ok(self)
    }

    /// A centre of level i is in the table if it is within `reach` × 2^i.
    pub fn reach(&self) -> f64 {
        self.reach
    }

    /// The number of clusterings.
    pub fn decompositions(&self) -> usize {
        self.decompositions
    }

    /// The size at which the table stops growing.
    pub fn max_entries(&self) -> usize {
        self.max_entries
    }

    /// No route is more than this many times the shortest, where all nodes have this reach and none is capped.
    pub fn stretch_bound(&self) -> f64 {
        1.0 + 6.0 / (self.reach - 1.5)
    }

    /// How far a centre of this level is known. A sum that has saturated is always out of scope.
    pub(super) fn scope(&self, level: u8) -> u32 {
        ((self.reach * (1_u64 << level) as f64) as u32).min(u32::MAX - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stretch_picks_the_reach_that_proves_it() {
        for (tau, reach) in [(1.0, 7.5), (0.5, 13.5), (0.25, 25.5)] {
            let config = HierarchyConfig::from_stretch(tau).unwrap();
            assert_eq!((config.reach(), config.stretch_bound()), (reach, 1.0 + tau));
        }
    }

    #[test]
    fn a_loose_stretch_is_no_worse_than_the_default() {
        assert_eq!(
            HierarchyConfig::from_stretch(1e9),
            Ok(HierarchyConfig::default())
        );
    }

    #[test]
    fn settings_out_of_range_are_refused() {
        for tau in [0.0, -1.0, 0.001, f64::NAN, f64::INFINITY] {
            assert!(HierarchyConfig::from_stretch(tau).is_err(), "{tau}");
        }
        let config = HierarchyConfig::default();
        assert!(config.with_decompositions(0).is_err());
        assert!(config.with_decompositions(9).is_err());
        assert!(config.with_max_entries(0).is_err());
    }
}
