//! What must be known of a list of elements before code runs on it. These passes have no early exit, so that they
//! become vector code.

use std::ops::Range;

use multiversion::multiversion;
use saltate_ir::Elements;

/// The most consecutive elements of a list that the wide emitter computes at once.
pub const MAX_LANES: usize = 8;

/// A shorter list does not repay the call of a function with wide vectors.
const LONG_LIST: usize = 32;

/// What [`Elements::bounds`] gives.
#[inline(always)]
pub fn bounds(elements: &Elements<'_>) -> Range<usize> {
    match *elements {
        Elements::Range(Range { start, end }) => start..end,
        Elements::List(list) if list.len() < LONG_LIST => elements.bounds(),
        Elements::List(list) => list_bounds(list),
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn list_bounds(list: &[u32]) -> Range<usize> {
    Elements::List(list).bounds()
}

/// Whether an element occurs twice among those that are computed at once, so that one would miss the other's stores.
#[multiversion(targets("x86_64+avx2"))]
pub fn has_near_repeat(list: &[u32]) -> bool {
    let pairs = |distance: usize| list.iter().zip(list.get(distance..).unwrap_or_default());
    let (mut descents, mut repeats) = (0, 0);
    for (a, b) in pairs(1) {
        descents |= u32::from(a >= b);
    }
    for distance in 1..if descents == 0 { 0 } else { MAX_LANES } {
        for (a, b) in pairs(distance) {
            repeats |= u32::from(a == b);
        }
    }
    repeats != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_near_repeat_is_found() {
        for len in [2, 9, 16, 17, 18, 50] {
            let distinct: Vec<u32> = (0..len as u32).rev().collect();
            assert!(!has_near_repeat(&distinct));
            for (first, second) in (0..len).flat_map(|first| (first + 1..len).map(move |second| (first, second))) {
                let mut list = distinct.clone();
                list[second] = list[first];
                assert_eq!(has_near_repeat(&list), second - first < MAX_LANES, "{list:?}");
            }
        }
    }
}
