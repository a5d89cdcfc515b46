//! Arrays that a kernel cannot work on directly, for their strides, their shape or their type.
//!
//! Elements are numbered in the standard order of the call's shape. A range of them is gathered into a small buffer
//! before the kernel runs on it, and what the kernel wrote is scattered back.

use std::ops::{Range, RangeInclusive};
use std::sync::{Mutex, PoisonError};

use ndarray::{ArrayBase, ArrayView3, ArrayViewD, ArrayViewMut3, ArrayViewMutD, Axis, Ix3, IxDyn, RawData};
use saltate_ir::{Array, Cells, Scalar, Storage, Type, with_cells};

use super::number::{Convert, Dtype};

/// A view of any type.
pub(super) trait Strided: Send {
    fn dtype(&self) -> Dtype;
    fn is_writable(&self) -> bool;
    /// Whether it is contiguous in the standard order, and whether it is in Fortran's.
    fn orders(&self) -> [bool; 2];
    fn first(&self) -> Option<Scalar>;
    /// An integer in it that is not in a range.
    fn outside(&self, range: RangeInclusive<i128>) -> Option<i128>;
    /// Its bytes in any order, if they stand for booleans and lie in one piece.
    fn truths(&self) -> Option<&[u8]> {
        None
    }
    /// Its values by element, for a variable with a storage. `shape` is one that it broadcasts to.
    fn arrange(&mut self, shape: &[usize], is_transposed: bool, storage: Storage) -> Arranged<'_>;
}

pub(super) enum Arranged<'a> {
    Direct(Array<'a>),
    Buffered(Box<dyn Transfer + 'a>),
}

/// Copies between some elements of a view and a buffer of as many values.
pub(super) trait Transfer: Sync {
    fn gather(&self, elements: Range<usize>, buffer: &mut Array<'_>);
    /// It does nothing for a view that is only read.
    fn scatter(&self, _elements: Range<usize>, _buffer: &Array<'_>) {}
}

/// A view for reading. With `TRUTHS`, its numbers stand for booleans.
struct Readable<'a, T, const TRUTHS: bool>(ArrayViewD<'a, T>);

struct Writable<'a, T>(ArrayViewMutD<'a, T>);

pub(super) fn of_view<'a, T: Convert>(view: ArrayViewD<'a, T>) -> Box<dyn Strided + 'a> {
    Box::new(Readable::<T, false>(view))
}

pub(super) fn truths<'a>(view: ArrayViewD<'a, u8>) -> Box<dyn Strided + 'a> {
    Box::new(Readable::<u8, true>(view))
}

pub(super) fn of_mutable_view<'a, T: Convert>(view: ArrayViewMutD<'a, T>) -> Box<dyn Strided + 'a> {
    Box::new(Writable(view))
}

const SHAPE_FITS: &str = "an operand's shape has as many values as its slice";

pub(super) fn of_slice<'a, T: Convert>(values: &'a [T], shape: &[usize]) -> Box<dyn Strided + 'a> {
    of_view(ArrayViewD::from_shape(shape, values).expect(SHAPE_FITS))
}

pub(super) fn of_mutable_slice<'a, T: Convert>(values: &'a mut [T], shape: &[usize]) -> Box<dyn Strided + 'a> {
    of_mutable_view(ArrayViewMutD::from_shape(shape, values).expect(SHAPE_FITS))
}

/// A view of a borrowed array; `None` for one that holds its value itself.
pub(super) fn of_array<'a>(array: Array<'a>, shape: &[usize]) -> Option<Box<dyn Strided + 'a>> {
    with_cells!(array.data, cells => match cells {
        Cells::Read(values) => Some(of_slice(values, shape)),
        Cells::Write(values) => Some(of_mutable_slice(values, shape)),
        Cells::One(_) => None,
    })
}

impl<T: Convert, const TRUTHS: bool> Strided for Readable<'_, T, TRUTHS> {
    fn dtype(&self) -> Dtype {
        if TRUTHS { bool::DTYPE } else { T::DTYPE }
    }

    fn is_writable(&self) -> bool {
        false
    }

    fn orders(&self) -> [bool; 2] {
        [self.0.is_standard_layout(), self.0.t().is_standard_layout()]
    }

    fn first(&self) -> Option<Scalar> {
        let first = *self.0.first()?;
        Some(match (self.dtype().ty, i64::try_from(first.to_i128())) {
            (Type::Boolean, _) => bool::from_number(first).into(),
            (Type::Integer, Ok(integer)) => integer.into(),
            _ => first.to_f64().into(),
        })
    }

    fn outside(&self, range: RangeInclusive<i128>) -> Option<i128> {
        self.0.iter().map(|value| value.to_i128()).find(|value| !range.contains(value))
    }

    fn truths(&self) -> Option<&[u8]> {
        self.0.as_slice_memory_order().filter(|_| TRUTHS).and_then(T::as_bytes)
    }

    fn arrange(&mut self, shape: &[usize], is_transposed: bool, storage: Storage) -> Arranged<'_> {
        arrange_readable::<T, TRUTHS>(self.0.broadcast(shape), is_transposed, storage)
    }
}

fn arrange_readable<T: Convert, const TRUTHS: bool>(
    broadcast: Option<ArrayViewD<'_, T>>,
    is_transposed: bool,
    storage: Storage,
) -> Arranged<'_> {
    let view = flattened(broadcast.expect("the call has made sure that the shapes broadcast"), is_transposed);
    match view.to_slice().and_then(T::lend) {
        Some(array) if array.storage() == storage => Arranged::Direct(array),
        _ => Arranged::Buffered(Box::new(Readable::<T, TRUTHS>(view))),
    }
}

impl<T: Convert> Writable<'_, T> {
    fn readable(&self) -> Readable<'_, T, false> {
        Readable(self.0.view())
    }
}

impl<T: Convert> Strided for Writable<'_, T> {
    fn dtype(&self) -> Dtype {
        T::DTYPE
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn orders(&self) -> [bool; 2] {
        self.readable().orders()
    }

    fn first(&self) -> Option<Scalar> {
        self.readable().first()
    }

    fn outside(&self, range: RangeInclusive<i128>) -> Option<i128> {
        self.readable().outside(range)
    }

    fn arrange(&mut self, shape: &[usize], is_transposed: bool, storage: Storage) -> Arranged<'_> {
        // What is stretched is only read, although it was lent mutably.
        if self.0.len() != shape.iter().product::<usize>() {
            return arrange_readable::<T, false>(self.0.broadcast(shape), is_transposed, storage);
        }
        let view = flattened(self.0.view_mut(), is_transposed);
        if T::DTYPE.storage != Some(storage) || !view.is_standard_layout() {
            return Arranged::Buffered(Box::new(Mutex::new(Writable(view))));
        }
        Arranged::Direct(T::lend_mut(view.into_slice().unwrap_or_default()).unwrap_or_default())
    }
}

/// The same values in the same order on as few axes as their strides allow, which makes the inner loops long.
///
/// Axes of length 1 then come first, to make three at least.
fn flattened<S: RawData>(mut view: ArrayBase<S, IxDyn>, is_transposed: bool) -> ArrayBase<S, IxDyn> {
    if is_transposed {
        view = view.reversed_axes();
    }
    for axis in (1..view.ndim()).rev() {
        if view.merge_axes(Axis(axis - 1), Axis(axis)) {
            view = view.remove_axis(Axis(axis - 1));
        }
    }
    while view.ndim() < 3 {
        view = view.insert_axis(Axis(0));
    }
    view
}

impl<T: Convert, const TRUTHS: bool> Transfer for Readable<'_, T, TRUTHS> {
    fn gather(&self, elements: Range<usize>, buffer: &mut Array<'_>) {
        for_each_tile(self.0.shape(), elements, &mut |tile| {
            let values = tile.of(self.0.view());
            with_cells!(&mut buffer.data, cells => {
                let places = &mut cells.as_mut_slice().unwrap_or_default()[tile.offset..];
                read_tile::<T, _, TRUTHS>(values, places);
            });
        });
    }
}

/// Threads write different elements, but a view with gaps cannot be cut at any element, so they take turns.
impl<T: Convert> Transfer for Mutex<Writable<'_, T>> {
    fn gather(&self, elements: Range<usize>, buffer: &mut Array<'_>) {
        self.lock().unwrap_or_else(PoisonError::into_inner).readable().gather(elements, buffer);
    }

    fn scatter(&self, elements: Range<usize>, buffer: &Array<'_>) {
        let Writable(view) = &mut *self.lock().unwrap_or_else(PoisonError::into_inner);
        let shape = view.raw_dim();
        for_each_tile(ndarray::Dimension::slice(&shape), elements, &mut |tile| {
            let places = tile.of(view.view_mut());
            with_cells!(&buffer.data, cells => write_tile(&cells.as_slice()[tile.offset..], places));
        });
    }
}

fn read_tile<T: Convert, U: Convert, const TRUTHS: bool>(tile: ArrayView3<'_, T>, buffer: &mut [U]) {
    let convert = |value: T| if TRUTHS { U::from_number(bool::from_number(value)) } else { U::from_number(value) };
    let (planes, rows, length) = tile.dim();
    let mut places = buffer.chunks_exact_mut(length);
    for plane in 0..planes {
        for (row, places) in (0..rows).zip(&mut places) {
            let values = tile.index_axis_move(Axis(0), plane).index_axis_move(Axis(0), row);
            if let Some(values) = values.to_slice() {
                places.iter_mut().zip(values).for_each(|(place, &value)| *place = convert(value));
            } else if values.strides() == [0] {
                places.fill(convert(values[0]));
            } else {
                places.iter_mut().enumerate().for_each(|(at, place)| *place = convert(values[at]));
            }
        }
    }
}

fn write_tile<T: Convert, U: Convert>(buffer: &[U], mut tile: ArrayViewMut3<'_, T>) {
    let length = tile.dim().2;
    for (mut places, values) in tile.rows_mut().into_iter().zip(buffer.chunks_exact(length)) {
        match places.as_slice_mut() {
            Some(places) => places.iter_mut().zip(values).for_each(|(place, &value)| *place = T::from_number(value)),
            None => values.iter().enumerate().for_each(|(at, &value)| places[at] = T::from_number(value)),
        }
    }
}

/// Consecutive elements that form a box of up to three axes: `view[fixed.., along, .., ..]`.
struct Tile<'a> {
    fixed: &'a [usize],
    along: Range<usize>,
    /// How many of the elements that were asked for come before it.
    offset: usize,
}

impl Tile<'_> {
    fn of<S: ndarray::Data>(&self, mut view: ArrayBase<S, IxDyn>) -> ArrayBase<S, Ix3> {
        // Slicing is much cheaper once the number of axes is in the type.
        let (outer, inner) = self.fixed.split_at(view.ndim() - 3);
        outer.iter().for_each(|&index| view.index_axis_inplace(Axis(0), index));
        let mut tile = view.into_dimensionality::<Ix3>().expect("three axes are left");
        inner.iter().enumerate().for_each(|(axis, &index)| tile.collapse_axis(Axis(axis), index));
        tile.slice_axis_inplace(Axis(inner.len()), self.along.clone().into());
        tile
    }
}

/// Cuts a range of elements into tiles. In two axes, those are the end of a row, whole rows, and the start of a row.
fn for_each_tile(shape: &[usize], elements: Range<usize>, visit: &mut dyn FnMut(Tile<'_>)) {
    let (mut next, mut indices) = (elements.start, super::operand::Shape::from_elem(0, shape.len()));
    while next < elements.end {
        let mut rest = next;
        for (index, length) in indices.iter_mut().zip(shape).rev() {
            (*index, rest) = (rest % length, rest / length);
        }
        // The tile grows outwards for as long as it starts at an axis's beginning and covers all of that axis.
        let (mut axis, mut inner) = (shape.len() - 1, 1);
        while axis > 0 && shape.len() - axis < 3 && indices[axis] == 0 && next + inner * shape[axis] <= elements.end {
            inner *= shape[axis];
            axis -= 1;
        }
        let count = (shape[axis] - indices[axis]).min((elements.end - next) / inner);
        visit(Tile {
            fixed: &indices[..axis],
            along: indices[axis]..indices[axis] + count,
            offset: next - elements.start,
        });
        next += count * inner;
    }
}
