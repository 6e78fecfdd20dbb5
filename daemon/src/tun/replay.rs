//! Remembers which of the latest packet numbers have been seen, in a ring of bits as in RFC 6479.

/// 8,128 packets: more than fair queues on a path let one flow overtake another by.
const WORDS: u64 = 128;

pub(super) struct Window {
    /// The word that holds the highest number seen.
    top: u64,
    bits: [u64; WORDS as usize],
}

impl Window {
    pub(super) fn new() -> Self {
        Self {
            top: 0,
            bits: [0; WORDS as usize],
        }
    }

    /// Records the number. False if it was seen before, or is too old to tell.
    pub(super) fn admit(&mut self, number: u64) -> bool {
        let (word, bit) = (number / 64, 1 << (number % 64));
        if word + WORDS <= self.top {
            return false;
        }
        for fresh in (self.top + 1..word + 1).take(WORDS as usize) {
            self.bits[(fresh % WORDS) as usize] = 0;
        }
        self.top = self.top.max(word);
        let bits = &mut self.bits[(word % WORDS) as usize];
        std::mem::replace(bits, *bits | bit) & bit == 0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_of_all_numbers_seen() {
        let (mut window, mut seen) = (Window::new(), BTreeSet::new());
        for step in 0..50_000_u64 {
            let leaps = step / 10_000 * 20_000;
            let number = leaps + step + (step.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % 9_000;
            let too_old = seen
                .last()
                .is_some_and(|top| number / 64 + WORDS <= top / 64);
            assert_eq!(
                window.admit(number),
                !too_old && seen.insert(number),
                "step {step}"
            );
        }
    }
}
