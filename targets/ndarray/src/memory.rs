//! The loops that move values between a block and the arrays of a call, which have passed `Call::check`.

use std::ops::Range;

use saltate_ir::{Array, Binary, Cell, Cells, Data, Elements, Scalar, Table, with_cells};

use crate::arithmetic::{binary_word, for_variant};
use crate::lanes::{Lanes, fill, specialise, to_word, vectorised};

/// The operations that [`accumulate`] has a loop for.
pub const ACCUMULATING: [Binary; 5] =
    [Binary::Add, Binary::Subtract, Binary::Multiply, Binary::WrappingAdd, Binary::WrappingSubtract];

/// Borrows some elements of an array of 64-bit values, without a copy.
#[inline]
pub fn in_place<'a>(array: &'a Array<'_>, elements: &Range<usize>) -> &'a [u64] {
    let words: &[u64] = match &array.data {
        Data::F64(cells) => bytemuck::cast_slice(cells.as_slice()),
        Data::I64(cells) => bytemuck::cast_slice(cells.as_slice()),
        _ => unreachable!("narrow arrays are widened into a row"),
    };
    &words[elements.start - array.first..elements.end - array.first]
}

#[inline(always)]
fn writable<'a, T>(cells: &'a mut Cells<'_, T>) -> &'a mut [T] {
    cells.as_mut_slice().expect("a written array is lent for writing")
}

#[inline(always)]
fn narrow<T: Cell>(word: u64) -> T {
    T::store(Scalar::from_bits(word, T::STORAGE.ty()))
}

/// [`Array::position`], for a loop that holds the values.
#[inline(always)]
fn position<T>(values: &[T], first: usize, index: u64) -> usize {
    (index as usize).wrapping_sub(first).min(values.len() - 1)
}

vectorised! {
    pub fn indices(out: &mut [u64], elements: &Elements<'_>) {
        match elements {
            Elements::Range(range) => out.iter_mut().zip(range.clone()).for_each(|(out, at)| *out = at as u64),
            Elements::List(list) => out.iter_mut().zip(*list).for_each(|(out, &at)| *out = at.into()),
        }
    }

    pub fn load(out: &mut [u64], array: &Array<'_>, elements: &Elements<'_>) {
        with_cells!(&array.data, cells => {
            let (values, first) = (cells.as_slice(), array.first);
            match elements {
                Elements::Range(range) => for (out, value) in out.iter_mut().zip(&values[range.start - first..]) {
                    *out = to_word(value.load());
                },
                Elements::List(list) => for (out, &at) in out.iter_mut().zip(*list) {
                    *out = to_word(values[at as usize - first].load());
                },
            }
        })
    }

    pub fn store(array: &mut Array<'_>, elements: &Elements<'_>, value: Lanes<'_>) {
        with_cells!(&mut array.data, cells => {
            let (values, first) = (writable(cells), array.first);
            match elements {
                Elements::Range(range) => {
                    let out = &mut values[range.start - first..range.end - first];
                    fill!(out, |value| narrow(value));
                }
                Elements::List(list) => for (lane, &at) in list.iter().enumerate() {
                    values[at as usize - first] = narrow(value.get(lane));
                },
            }
        })
    }

    /// Appends the elements where a condition holds. They are few, so most chunks are skipped with one test.
    pub fn select_elements(selected: &mut Vec<u32>, elements: &Elements<'_>, condition: Lanes<'_>) {
        const CHUNK: usize = u32::BITS as usize;
        let element = |lane: usize| match elements {
            Elements::Range(range) => (range.start + lane) as u32,
            Elements::List(list) => list[lane],
        };
        match condition {
            Lanes::Same(0) => {}
            Lanes::Same(_) => selected.extend((0..elements.len()).map(element)),
            Lanes::Each(words) => {
                let (chunks, rest) = words.as_chunks::<CHUNK>();
                for (index, chunk) in chunks.iter().enumerate() {
                    let mut bits = (0..CHUNK).fold(0, |bits, lane| bits | chunk[lane] & 1 << lane);
                    while bits != 0 {
                        selected.push(element(index * CHUNK + bits.trailing_zeros() as usize));
                        bits &= bits - 1;
                    }
                }
                selected.extend((words.len() - rest.len()..words.len()).filter(|&lane| words[lane] != 0).map(element));
            }
        }
    }
}

pub fn gather(out: &mut [u64], array: &Array<'_>, index: Lanes<'_>) {
    with_cells!(&array.data, cells => {
        let values = cells.as_slice();
        fill!(out, |index| to_word(values[position(values, array.first, index)].load()));
    })
}

pub fn look_up(out: &mut [u64], table: &Table, index: Lanes<'_>) {
    fill!(out, |index| table.get(index as i64).to_bits());
}

/// Stores in the order of the lanes, so that the last of several stores to one place stays.
pub fn scatter(array: &mut Array<'_>, len: usize, index: Lanes<'_>, value: Lanes<'_>) {
    with_cells!(&mut array.data, cells => {
        let values = writable(cells);
        for lane in 0..len {
            values[position(values, array.first, index.get(lane))] = narrow(value.get(lane));
        }
    })
}

/// `array[index] = array[index] op term`, lane after lane, wherever `guard` is `wanted`.
pub fn accumulate(array: &mut Array<'_>, op: Binary, wanted: u64, len: usize, [index, term, guard]: [Lanes<'_>; 3]) {
    let words: &mut [u64] = match &mut array.data {
        Data::F64(cells) => bytemuck::cast_slice_mut(writable(cells)),
        Data::I64(cells) => bytemuck::cast_slice_mut(writable(cells)),
        _ => unreachable!("narrow arrays are loaded and stored apart"),
    };
    for_variant!(
        op: Binary::{Add, Subtract, Multiply, WrappingAdd, WrappingSubtract} => {
            specialise!(len, [index, term, guard] => for lane in (0..len).filter(|&lane| guard(lane) == wanted) {
                let word = &mut words[position(words, array.first, index(lane))];
                *word = binary_word(op, *word, term(lane));
            })
        },
        _ => unreachable!("{op:?} does not accumulate")
    )
}
