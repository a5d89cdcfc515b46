//! What must be known of a list of elements before code runs on it. These passes have no early exit, so that they
//! become vector code.

#![cfg_attr(target_arch = "x86_64", expect(unsafe_code, reason = "it picks instructions at run time"))]

use std::ops::Range;

use saltate_ir::Elements;

/// The most consecutive elements of a list that the wide emitter computes at once.
pub const MOST_AT_ONCE: usize = 16;

/// Runs `pass` with AVX2, where there is that and the list is long enough to gain.
#[inline(always)]
fn vectorised<T>(list: &[u32], pass: impl Fn(&[u32]) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if list.len() >= 32 && is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(list: &[u32], pass: impl Fn(&[u32]) -> T) -> T {
            pass(list)
        }
        // SAFETY: the processor has just said that it has AVX2.
        return unsafe { with_avx2(list, pass) };
    }
    pass(list)
}

/// What [`Elements::bounds`] gives.
#[inline(always)]
pub fn bounds(elements: &Elements<'_>) -> Range<usize> {
    match *elements {
        Elements::Range(ref range) => range.clone(),
        Elements::List(list) => vectorised(
            list,
            #[inline(always)]
            |list| Elements::List(list).bounds(),
        ),
    }
}

/// Whether an element occurs twice among those that are computed at once, so that one would miss the other's stores.
pub fn has_near_repeat(list: &[u32]) -> bool {
    #[inline(always)]
    fn pass(list: &[u32]) -> bool {
        let pairs = |distance: usize| list.iter().zip(list.get(distance..).unwrap_or_default());
        if pairs(1).fold(true, |ascends, (a, b)| ascends & (a < b)) {
            return false;
        }
        // A lane of this for each distance from an element.
        let mut repeats = [0; MOST_AT_ONCE];
        for window in list.array_windows::<{ MOST_AT_ONCE + 1 }>() {
            repeats.iter_mut().zip(&window[1..]).for_each(|(repeats, &it)| *repeats |= u32::from(it == window[0]));
        }
        let last = &list[list.len().saturating_sub(MOST_AT_ONCE)..];
        repeats != [0; MOST_AT_ONCE] || (1..last.len()).any(|at| last[at..].contains(&last[at - 1]))
    }
    vectorised(
        list,
        #[inline(always)]
        |list| pass(list),
    )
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
                assert_eq!(has_near_repeat(&list), second - first <= MOST_AT_ONCE, "{list:?}");
            }
        }
    }
}
