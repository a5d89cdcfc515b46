//! How the elements of a part are split among threads.

use std::ops::Range;
use std::sync::Arc;

/// Windows begin at multiples of this many elements: whole vectors, and whole cache lines of any storage.
pub(crate) const GRAIN: usize = 64;

/// The windows of a part, for any number of shares. Those of 2 shares are made of those of 4.
#[derive(Clone, Debug, Default)]
pub(crate) struct Windows {
    len: usize,
    /// The first element of each of some blocks of equal work, and then `len`. Without them, windows are equally long.
    cuts: Option<Arc<[usize]>>,
}

impl Windows {
    pub fn even(len: usize) -> Self {
        Self { len, cuts: None }
    }

    /// Windows of equal work, given that of each [`GRAIN`] elements. The number of shares must then divide `blocks`.
    pub fn balanced(len: usize, work: &[f64], blocks: usize) -> Self {
        let each = work.iter().sum::<f64>() / blocks as f64;
        let (mut cuts, mut done) = (vec![0], 0.0);
        for (grain, work) in work.iter().enumerate() {
            while cuts.len() < blocks && done + work / 2.0 > each * cuts.len() as f64 {
                cuts.push(grain * GRAIN);
            }
            done += work;
        }
        cuts.resize(blocks + 1, len);
        Self { len, cuts: Some(cuts.into()) }
    }

    /// The first element of a share's window. The share after the last starts at the end.
    #[inline]
    pub fn start(&self, share: usize, shares: usize) -> usize {
        if let Some(cuts) = &self.cuts {
            return cuts[share * (cuts.len() - 1) / shares];
        }
        if share == shares {
            return self.len;
        }
        let start = (self.len as u64 * share as u64 / shares as u64) as usize;
        ((start + GRAIN / 2) / GRAIN * GRAIN).min(self.len)
    }

    #[inline]
    pub fn window(&self, share: usize, shares: usize) -> Range<usize> {
        self.start(share, shares)..self.start(share + 1, shares)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn balanced_windows_have_equal_work() {
        let windows = Windows::balanced(500, &[3.0, 3.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], 4);
        assert_eq!([0, 1, 2, 3].map(|share| windows.window(share, 4)), [0..64, 64..128, 128..320, 320..500]);
        assert_eq!([0, 1].map(|share| windows.window(share, 2)), [0..128, 128..500]);
    }
}
