//! The inner loops of reductions.
//!
//! Each is compiled for several vector widths, of which the processor picks one. The number of running results is
//! written here and does not follow the width, so all widths give the same bits.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

/// So many running results are kept side by side, which lets the compiler use vectors.
const LANES: usize = 16;

/// A sum of more values is split in two. Each lane then adds at most 16 in a row, as NumPy's do.
const MAX_LEAF: usize = 16 * LANES;

/// The bytes that are searched between two looks at what was found.
const SEARCHED: usize = 2048;

macro_rules! at_all_widths {
    ($($function:item)*) => {$(
        #[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl+avx512dq", "x86_64+avx2+fma"))]
        $function
    )*};
}

/// A sum whose error grows with the logarithm of the number of values.
pub(super) fn pairwise_sum(values: &[f64]) -> f64 {
    if values.len() <= MAX_LEAF {
        return sum_in_lanes(values);
    }
    let (first, second) = values.split_at((values.len() / 2).next_multiple_of(LANES));
    pairwise_sum(first) + pairwise_sum(second)
}

at_all_widths! {
    /// Adds every [`LANES`]th value in a lane of its own, and then the lanes pairwise.
    fn sum_in_lanes(values: &[f64]) -> f64 {
        let (mut lanes, (rows, rest)) = ([0.0; LANES], values.as_chunks::<LANES>());
        for row in rows {
            for lane in 0..LANES {
                lanes[lane] += row[lane];
            }
        }
        // This keeps the compiler from pairing the lanes to suit the code below, which costs shuffles in the loop.
        let mut lanes = std::hint::black_box(lanes);
        lanes.iter_mut().zip(rest).for_each(|(lane, value)| *lane += value);
        for width in [8, 4, 2, 1] {
            for lane in 0..width {
                lanes[lane] += lanes[lane + width];
            }
        }
        lanes[0]
    }

    /// The greatest or the least value, or NaN if any is. `-0.0` is less than `0.0`, so no order can change the result.
    pub(super) fn extreme<const IS_MAX: bool>(values: &[f64]) -> f64 {
        const HAS_FMA: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
        // A comparison cannot tell the zeros apart. But the least has a sign if any has, and the greatest if all have.
        let (start, no_signs) = if IS_MAX { (f64::NEG_INFINITY, u64::MAX) } else { (f64::INFINITY, 0) };
        let choose = |a: f64, b: f64| if (IS_MAX && a > b) || (!IS_MAX && a < b) { a } else { b };
        let join = |a: u64, b: u64| if IS_MAX { a & b } else { a | b };
        // A vector that straddles two cache lines takes two loads.
        let (head, body) = values.split_at((values.as_ptr().addr().wrapping_neg() % 64 / 8).min(values.len()));
        let (rows, tail) = body.as_chunks::<{ 2 * LANES }>();
        let (mut lanes, mut sums, mut signs) = ([start; LANES], [1.0; LANES], [no_signs; LANES]);
        for row in rows {
            for lane in 0..LANES {
                let (a, b) = (row[lane], row[LANES + lane]);
                lanes[lane] = choose(lanes[lane], choose(a, b));
                sums[lane] = if HAS_FMA { a.mul_add(b, sums[lane]) } else { sums[lane] + (a + b) };
                signs[lane] = join(signs[lane], join(a.to_bits(), b.to_bits()));
            }
        }
        let (lanes, sums, signs) = std::hint::black_box((lanes, sums, signs));
        let ends = || head.iter().chain(tail).copied();
        // A sum of products is the cheapest test: it is NaN with any NaN, and otherwise only if something is infinite.
        if sums.into_iter().chain(ends()).any(f64::is_nan) && values.iter().any(|value| value.is_nan()) {
            return f64::NAN;
        }
        let sign = signs.into_iter().chain(ends().map(f64::to_bits)).fold(no_signs, join);
        lanes.into_iter().chain(ends()).fold(start, choose).copysign(f64::from_bits(sign))
    }

    /// The same for integers.
    pub(super) fn extreme_integer<const IS_MAX: bool>(values: &[i64]) -> i64 {
        let mut best = if IS_MAX { i64::MIN } else { i64::MAX };
        for &value in values {
            best = if IS_MAX { best.max(value) } else { best.min(value) };
        }
        best
    }

    pub(super) fn wrapping_sum(values: &[i64]) -> i64 {
        let mut sum: i64 = 0;
        for &value in values {
            sum = sum.wrapping_add(value);
        }
        sum
    }

    pub(super) fn count_nonzero<T: Copy + Default + PartialEq>(values: &[T]) -> usize {
        let mut count = 0;
        for &value in values {
            count += usize::from(value != T::default());
        }
        count
    }

    /// The number of bytes that are not zero.
    pub(super) fn count_true<T: Copy + Into<u8>>(values: &[T]) -> usize {
        let (rows, rest) = values.as_chunks::<64>();
        let mut count = rest.iter().filter(|&&value| value.into() != 0).count();
        // Each lane counts in a byte, so it is emptied before that can overflow.
        for rows in rows.chunks(u8::MAX.into()) {
            let mut lanes = [0_u8; 64];
            for row in rows {
                for lane in 0..64 {
                    lanes[lane] = lanes[lane].wrapping_add(row[lane].into().min(1));
                }
            }
            count += lanes.iter().map(|&lane| usize::from(lane)).sum::<usize>();
        }
        count
    }

    /// Whether any byte has a truth value, which for `true` is any but zero.
    pub(super) fn has_truth<T: Copy + Into<u8>, const WANTED: bool>(values: &[T]) -> bool {
        for part in values.chunks(SEARCHED) {
            let mut found = if WANTED { 0 } else { u8::MAX };
            for &value in part {
                found = if WANTED { found | value.into() } else { found.min(value.into()) };
            }
            if (found != 0) == WANTED {
                return true;
            }
        }
        false
    }
}
