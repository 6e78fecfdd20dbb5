//! The lengths that belong to each level. The proof of the bound on stretch rests on these alone.

/// Its centres are known from 2^32 away, so everywhere. Its spacing is 512 links of the greatest cost.
pub(super) const TOP_LEVEL: u8 = 30;

/// Centres of `level` are further apart than this, and each centre of the level below is within it of one.
pub(super) fn spacing(level: u8) -> u32 {
    (1 << level) / 2
}

/// The lowest level whose centres cannot be only `distance` apart.
pub(super) fn level_spanning(distance: u32) -> u8 {
    (u64::from(distance).next_power_of_two().ilog2() + 1) as u8
}

/// The furthest that a centre of `level` reaches for the centres of the level below.
pub(super) fn widest_cut(level: u8) -> u32 {
    spacing(level) + spacing(level) / 2
}

/// No member of a cluster of `level` is further from its centre: the sum of the widest cuts up to it.
///
/// It is under 1.5 × 2^level.
pub(super) fn radius(level: u8) -> u32 {
    (3 * spacing(level)).saturating_sub(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scales_agree_with_each_other() {
        for level in 1..=TOP_LEVEL {
            assert_eq!(radius(level), radius(level - 1) + widest_cut(level));
            assert_eq!(level_spanning(spacing(level)), level);
            assert_eq!(level_spanning(spacing(level) + 1), level + 1);
        }
    }
}
