//! The operands of a broadcast call: whether each fits its variable, and the shape that they have together.

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Array, Storage, Type};

use super::bound::emptied;
use super::fit::{
    expect_dimension, not_writable, one_value_only, refuse, stored_value, subject, unbound, wrong_storage,
};
use super::number::Dtype;
use super::operand::{Lent, Shape, size_of_shape};
use super::reduction::Finished;
use super::strided::{self, Arranged, Strided};
use super::{Kernel, Operand};
use crate::{Error, Result};

/// What is bound to each of a kernel's arrays, by position.
pub(super) struct Operands<'a> {
    /// In the form that a target takes. One is empty where nothing is bound, and where a view stands in.
    arrays: Vec<Array<'a>>,
    /// The arrays that have gaps, another order or another type than the variable's, or that are stretched.
    views: Vec<(usize, Box<dyn Strided + 'a>)>,
    /// `None` where nothing is bound.
    shapes: Vec<Option<Shape>>,
    /// What the last check found.
    checked: Box<Checked>,
}

#[derive(Default)]
struct Checked {
    shape: Shape,
    /// Whether the kernel can work on every array as it is.
    are_direct: bool,
    /// The bound arrays that the run does not use, as it puts others in their place.
    left_out: Vec<usize>,
}

impl<'a> Operands<'a> {
    pub fn new(count: usize) -> Self {
        let arrays = std::iter::repeat_with(Array::default).take(count).collect();
        Self { arrays, views: Vec::new(), shapes: vec![None; count], checked: Box::default() }
    }

    /// The same memory with nothing bound.
    #[inline]
    pub fn cleared<'new>(self) -> Operands<'new> {
        let Self { arrays, mut shapes, checked, .. } = self;
        shapes.fill_with(|| None);
        Operands { arrays: emptied(arrays), views: Vec::new(), shapes, checked }
    }

    #[inline]
    pub fn bind(&mut self, kernel: &Kernel, position: usize, operand: Operand<'a>) -> Result<()> {
        let (used, Operand { values, shape, dimension }) = (&kernel.0.uses[position], operand);
        if let Some(found) = dimension {
            expect_dimension(kernel.variable(position), found)?;
        }
        let fits = |array: &Array<'_>| {
            array.storage() == used.storage
                && (!used.is_written || array.is_writable())
                && (!used.is_shared || array.len() == 1)
        };
        let (array, view) = match values {
            Lent::Contiguous(array) if fits(&array) => (array, None),
            Lent::Single(value) if !used.is_written => (stored_value(value, kernel.variable(position))?, None),
            values => converted(kernel, position, values, &shape)?,
        };
        if !self.views.is_empty() || view.is_some() {
            self.views.retain(|(other, _)| *other != position);
            self.views.extend(view.map(|view| (position, view)));
        }
        (self.arrays[position], self.shapes[position]) = (array, Some(shape));
        Ok(())
    }

    /// Makes sure that the operands fit together, and gives the number of elements.
    ///
    /// What `is_left_out` picks is not looked at, and what `is_optional` picks need not be bound.
    #[inline]
    pub fn check(
        &mut self,
        kernel: &Kernel,
        is_left_out: impl Fn(usize) -> bool,
        is_optional: impl Fn(usize) -> bool,
    ) -> Result<usize> {
        if kernel.0.profile.has_indirection {
            let error =
                Diagnostic::error(Kind::Model, "arrays cannot be broadcast where one is reached through another");
            return Err(error.with_help("bind them to a plain call").into());
        }
        let Checked { shape: whole, are_direct, left_out } = &mut *self.checked;
        let (mut is_first, mut are_equal) = (true, true);
        whole.clear();
        left_out.clear();
        for (position, (shape, used)) in self.shapes.iter().zip(&kernel.0.uses).enumerate() {
            match shape {
                Some(_) if is_left_out(position) => left_out.push(position),
                None if used.is_used() && !is_left_out(position) && !is_optional(position) => {
                    return Err(unbound(kernel.variable(position).name));
                }
                Some(shape) if !used.is_shared && is_first => {
                    whole.extend(shape.iter().copied());
                    is_first = false;
                }
                Some(shape) if !used.is_shared && !shape.iter().eq(whole.iter()) => are_equal = false,
                _ => {}
            }
        }
        *are_direct = self.views.is_empty();
        if !are_equal {
            self.broadcast(kernel)?;
        }
        match size_of_shape(&self.checked.shape) {
            Some(size) if size <= u32::MAX as usize => Ok(size),
            _ => Err(too_many(&self.checked.shape)),
        }
    }

    /// The positions and shapes of the operands that have a say in the whole shape.
    fn shaping<'s>(&'s self, kernel: &'s Kernel) -> impl Iterator<Item = (usize, &'s Shape)> {
        let bound = self.shapes.iter().enumerate().filter_map(|(position, shape)| Some((position, shape.as_ref()?)));
        bound.filter(|(position, _)| !kernel.0.uses[*position].is_shared && !self.checked.left_out.contains(position))
    }

    /// Works out the whole shape where the operands' own differ.
    fn broadcast(&mut self, kernel: &Kernel) -> Result<()> {
        let axes = self.shaping(kernel).map(|(_, shape)| shape.len()).max().unwrap_or(0);
        let mut whole = Shape::from_elem(1, axes);
        for (position, shape) in self.shaping(kernel) {
            for (length, &own) in whole.iter_mut().rev().zip(shape.iter().rev()) {
                if *length == 1 {
                    *length = own;
                } else if own != 1 && own != *length {
                    return Err(self.clash(kernel, position, shape));
                }
            }
        }
        let size = size_of_shape(&whole).ok_or_else(|| too_many(&whole))?;
        let mut are_direct = self.checked.are_direct;
        for (position, shape) in self.shaping(kernel).filter(|(_, shape)| size_of_shape(shape) != Some(size)) {
            if kernel.0.uses[position].is_written {
                let why = format!("is written, so it needs the whole shape {whole:?}, not {shape:?}");
                return Err(refuse(Kind::Model, kernel.variable(position).name, why));
            }
            are_direct &= !kernel.0.uses[position].is_used();
        }
        (self.checked.shape, self.checked.are_direct) = (whole, are_direct);
        Ok(())
    }

    #[cold]
    fn clash(&self, kernel: &Kernel, position: usize, shape: &Shape) -> Error {
        let clashes =
            |other: &Shape| shape.iter().rev().zip(other.iter().rev()).any(|(a, b)| a != b && *a != 1 && *b != 1);
        let (other, its) = self.shaping(kernel).find(|(_, other)| clashes(other)).unwrap_or((position, shape));
        let [name, other] = [position, other].map(|position| subject(kernel.variable(position).name));
        let message = format!("{name} has the shape {shape:?}, which does not broadcast with the {its:?} of {other}");
        let note = "shapes are aligned at their last axis, and each pair of lengths must be equal or have a 1";
        Diagnostic::error(Kind::Model, message).with_note(note).into()
    }

    #[inline]
    pub fn shape(&self) -> &[usize] {
        &self.checked.shape
    }

    #[inline]
    pub fn are_direct(&self) -> bool {
        self.checked.are_direct
    }

    #[inline]
    pub fn arrays(&mut self) -> &mut [Array<'a>] {
        &mut self.arrays
    }

    /// The values at a position, if there is one for each of `size` elements and they can be reduced where they are.
    #[inline]
    pub fn finished(&self, kernel: &Kernel, position: usize, size: usize) -> Option<Finished<'_>> {
        let Some((_, view)) = self.views.iter().find(|(other, _)| *other == position) else {
            return Some(&self.arrays[position]).filter(|array| array.len() == size).map(Finished::Values);
        };
        let is_boolean = kernel.0.uses[position].storage == Storage::Bool;
        view.truths().filter(|bytes| is_boolean && bytes.len() == size).map(Finished::Truths)
    }

    /// Whether to let the first axis change fastest: some whole array lies so, and none the other way.
    pub fn prefer_transposing(&self, kernel: &Kernel, size: usize) -> bool {
        if self.views.is_empty() || !kernel.0.profile.is_order_free {
            return false;
        }
        let mut has_fortran = false;
        for (position, _) in self.shaping(kernel).filter(|(_, shape)| size_of_shape(shape) == Some(size)) {
            match self.views.iter().find(|(other, _)| *other == position).map(|(_, view)| view.orders()) {
                None | Some([true, _]) => return false,
                Some([false, is_fortran]) => has_fortran |= is_fortran,
            }
        }
        has_fortran
    }

    /// The values of each array by element, after a check. An array of one value stands for all elements.
    pub fn arrange(&mut self, kernel: &Kernel, size: usize, is_transposed: bool) -> Vec<Arranged<'_>> {
        let Self { arrays, views, shapes, checked } = self;
        let is_needed = |position: usize| kernel.0.uses[position].is_used() && !checked.left_out.contains(&position);
        for (position, array) in arrays.iter_mut().enumerate().filter(|(position, _)| is_needed(*position)) {
            if let Some(shape) = shapes[position].as_ref().filter(|_| array.len() > 1 && array.len() < size) {
                views.extend(strided::of_array(std::mem::take(array), shape).map(|view| (position, view)));
            }
        }
        let mut arranged: Vec<Arranged<'_>> = arrays.iter_mut().map(|array| Arranged::Direct(array.lend())).collect();
        for (position, view) in views.iter_mut().filter(|(position, _)| is_needed(*position)) {
            arranged[*position] = view.arrange(&checked.shape, is_transposed, kernel.0.uses[*position].storage);
        }
        arranged
    }
}

/// What stands for values that a variable cannot take as they are: one value in its storage, or a view.
fn converted<'a>(
    kernel: &Kernel,
    position: usize,
    values: Lent<'a>,
    shape: &Shape,
) -> Result<(Array<'a>, Option<Box<dyn Strided + 'a>>)> {
    let (wanted, stored) = (kernel.variable(position), Dtype::of(kernel.0.uses[position].storage));
    let view = match values {
        Lent::Contiguous(array) => strided::of_array(array, shape),
        Lent::Strided(view) => Some(view),
        Lent::Single(_) => None,
    };
    let view = view.filter(|view| view.is_writable() || !wanted.written).ok_or_else(|| not_writable(wanted))?;
    let (given, size) = (view.dtype(), size_of_shape(shape).unwrap_or(usize::MAX));
    let fits = match wanted.written {
        true if kernel.is_computed(position) => given.holds(&stored),
        true => given.storage == stored.storage,
        false => stored.ty >= given.ty,
    };
    if !fits {
        return Err(wrong_storage(wanted, given.name));
    }
    if wanted.shared && size != 1 {
        return Err(one_value_only(wanted, size));
    }
    if !wanted.written
        && given.ty == Type::Integer
        && !stored.holds(&given)
        && let Some(value) = view.outside(stored.range)
    {
        return Err(refuse(
            Kind::Type,
            wanted.name,
            format!("is stored as {}, which cannot hold {value}", wanted.storage),
        ));
    }
    match view.first() {
        Some(value) if size == 1 && !wanted.written => Ok((stored_value(value, wanted)?, None)),
        _ => Ok((Array::default(), Some(view))),
    }
}

#[cold]
fn too_many(shape: &Shape) -> Error {
    Error::new(Kind::Limit, format!("the shape {shape:?} has more than {} elements", u32::MAX))
}
