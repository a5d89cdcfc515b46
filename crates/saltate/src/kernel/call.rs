//! A kernel with its arrays.

use std::fmt;
use std::ops::{Range, RangeFull};

use saltate_diagnostics::Kind;
use saltate_ir::{Array, Scalar, Scratch, Type};
use saltate_plan::TypedVec;

use super::argument::Held;
use super::bound::Bound;
use super::fit::{expect_array, expect_dimension, refuse, stored_value, subject, unbound};
use super::{Argument, Element, Kernel};
use crate::{Error, Result, Values};

/// The elements that a run covers. It converts from `..`, from a range, and from a slice or a `Vec` of indices.
///
/// A list may be in any order and have repeats: its elements act one after another.
#[derive(Clone, Debug)]
pub struct Elements<'a>(Which<'a>);

#[derive(Clone, Debug)]
enum Which<'a> {
    All,
    Range(Range<usize>),
    U32(&'a [u32]),
    I32(&'a [i32]),
    I64(&'a [i64]),
    Usize(&'a [usize]),
}

impl From<RangeFull> for Elements<'_> {
    fn from(_: RangeFull) -> Self {
        Self(Which::All)
    }
}

impl From<Range<usize>> for Elements<'_> {
    fn from(range: Range<usize>) -> Self {
        Self(Which::Range(range))
    }
}

macro_rules! lists {
    ($($index:ty: $variant:ident;)*) => {$(
        impl<'a> From<&'a [$index]> for Elements<'a> {
            fn from(indices: &'a [$index]) -> Self {
                Self(Which::$variant(indices))
            }
        }

        impl<'a> From<&'a Vec<$index>> for Elements<'a> {
            fn from(indices: &'a Vec<$index>) -> Self {
                indices.as_slice().into()
            }
        }

        impl<'a, const N: usize> From<&'a [$index; N]> for Elements<'a> {
            fn from(indices: &'a [$index; N]) -> Self {
                indices.as_slice().into()
            }
        }
    )*};
}

lists! {
    u32: U32;
    i32: I32;
    i64: I64;
    usize: Usize;
}

/// A [`Kernel`] with arrays bound to its variables.
///
/// Lengths and indices are checked before a run, and again only after something was bound anew. So a run that is
/// refused has written nothing, and a repeated one allocates nothing.
#[must_use]
pub struct Call<'a> {
    kernel: Kernel,
    bound: Bound<'a>,
    /// The arrays of several axes, each by its position.
    shapes: Vec<(usize, Box<[usize]>)>,
    /// Once the arrays have been checked together, the number of elements, if any array says.
    checked: Option<Option<usize>>,
    checks_indices: bool,
    step: u64,
    seed: u64,
    work: Work,
}

/// Memory that runs reuse.
#[derive(Default)]
struct Work {
    list: Vec<u32>,
    selected: Vec<u32>,
    scratch: Scratch,
}

impl<'a> Call<'a> {
    pub(super) fn new(kernel: Kernel) -> Self {
        let bound = Bound::new(kernel.0.lowered.arguments.len());
        let (shapes, work) = Default::default();
        Self { kernel, bound, shapes, checked: None, checks_indices: true, step: 0, seed: 0, work }
    }

    /// The call with values bound to a variable.
    pub fn with(mut self, name: &str, values: impl Into<Argument<'a>>) -> Result<Self> {
        self.set(name, values).map(|()| self)
    }

    /// The call with an array for the values of the kernel's expression.
    pub fn with_result(mut self, values: impl Into<Argument<'a>>) -> Result<Self> {
        self.bind(self.kernel.result_position()?, values.into()).map(|()| self)
    }

    /// Binds values to a variable, in place of any that it had.
    pub fn set(&mut self, name: &str, values: impl Into<Argument<'a>>) -> Result<()> {
        self.bind(self.kernel.position(name)?, values.into())
    }

    /// The same for the variable at an index of [`Kernel::variables`], which saves looking up its name.
    #[inline]
    pub fn set_at(&mut self, index: usize, values: impl Into<Argument<'a>>) -> Result<()> {
        self.bind(self.kernel.position_at(index)?, values.into())
    }

    #[inline]
    fn bind(&mut self, position: usize, Argument { held, dimension, shape }: Argument<'a>) -> Result<()> {
        let wanted = self.kernel.variable(position);
        if let Some(found) = dimension {
            expect_dimension(wanted, found)?;
        }
        let fitting = |array: Array<'a>| expect_array(&array, wanted).map(|()| array);
        match held {
            Held::Single(_) if !wanted.shared => {
                return Err(refuse(
                    Kind::Model,
                    wanted.name,
                    "has a value for each element, so it needs an array".into(),
                ));
            }
            Held::Single(value) => self.bound.set(position, fitting(stored_value(value, wanted)?)?),
            Held::Borrowed(array) => self.bound.set(position, fitting(array)?),
            Held::Buffered(mut buffer) => {
                expect_array(&buffer.array(), wanted)?;
                self.bound.set_buffer(position, buffer);
            }
        }
        if shape.is_some() || !self.shapes.is_empty() {
            self.shapes.retain(|(other, _)| *other != position);
            self.shapes.extend(shape.map(|shape| (position, shape)));
        }
        if !wanted.shared || wanted.storage.to_ir().ty() == Type::Integer {
            self.checked = None;
        }
        Ok(())
    }

    /// The call with nothing bound, which ends its borrows. It keeps its settings and its memory.
    ///
    /// This is for a host that uses its arrays between runs, and so must bind them again for each.
    #[inline]
    pub fn unbind<'new>(self) -> Call<'new> {
        let Self { kernel, bound, checks_indices, step, seed, work, .. } = self;
        Call { kernel, bound: bound.cleared(), shapes: Vec::new(), checked: None, checks_indices, step, seed, work }
    }

    /// Drops all that is bound. Unlike [`unbind`](Self::unbind) it keeps the call's lifetime, and does not move it.
    #[inline]
    pub fn clear(&mut self) {
        self.bound.clear();
        self.shapes.clear();
        self.checked = None;
    }

    /// Says whether arrays of [indices](super::Variable::through) are checked, which they are at first.
    ///
    /// The check reads each of them whole, however few elements run. Without it, a run is as safe, and an index
    /// outside an array means its last value.
    #[inline]
    pub fn set_checks_indices(&mut self, checks: bool) {
        (self.checks_indices, self.checked) = (checks, None);
    }

    /// The values that are bound to a variable.
    pub fn get<T: Element>(&mut self, name: &str) -> Result<&[T]> {
        match T::into_cells(self.array(name)?.data) {
            Some(saltate_ir::Cells::Read(values)) => Ok(values),
            Some(saltate_ir::Cells::Write(values)) => Ok(values),
            _ => Err(refuse(Kind::Type, name, format!("is not stored as {}", T::STORAGE))),
        }
    }

    /// The values that are bound to a variable, for changing them between runs. They must be contiguous.
    pub fn get_mut<T: Element>(&mut self, name: &str) -> Result<&mut [T]> {
        let is_direct = !self.bound.is_buffered(self.kernel.position(name)?);
        if T::STORAGE.ty() == Type::Integer {
            self.checked = None;
        }
        match T::into_cells(self.array(name)?.data) {
            Some(saltate_ir::Cells::Write(values)) if is_direct => Ok(values),
            _ => {
                Err(refuse(Kind::Type, name, format!("is not bound to a mutable, contiguous array of {}", T::STORAGE)))
            }
        }
    }

    /// The number of the next run. Each run adds one, which moves `t` on and draws new random numbers.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// Sets the number of the next run.
    #[inline]
    pub fn set_step(&mut self, step: u64) {
        self.step = step;
    }

    /// Sets the seed of the random numbers. A draw depends on the seed, the kernel's [stream](super::KernelBuilder::name), the
    /// step and the element.
    #[inline]
    pub fn set_seed(&mut self, seed: u64) {
        self.seed = seed;
    }

    /// Runs the kernel on all elements, and gives those where its condition holds.
    #[inline]
    pub fn run(&mut self) -> Result<&[u32]> {
        self.run_on(..)
    }

    /// Runs the kernel on some elements, and gives those where its condition holds.
    #[inline]
    pub fn run_on<'e>(&mut self, elements: impl Into<Elements<'e>>) -> Result<&[u32]> {
        self.execute(elements.into().0, None)?;
        Ok(&self.work.selected)
    }

    /// Runs the kernel on all elements, and gives the values of its expression in a new array.
    pub fn evaluate(&mut self) -> Result<Values> {
        let result = self.kernel.result_position()?;
        let size = self.check(Some(result))?;
        self.evaluate_on(size.unwrap_or(1))
    }

    pub(crate) fn evaluate_on(&mut self, size: usize) -> Result<Values> {
        let result = self.kernel.result_position()?;
        let shape = self.kernel.0.lowered.arguments[result].shape;
        let mut values = TypedVec::collect(shape.ty, std::iter::repeat_n(Scalar::Integer(0), size));
        let array = match &mut values {
            TypedVec::Boolean(values) => Array::write(values),
            TypedVec::Integer(values) => Array::write(values),
            TypedVec::Float(values) => Array::write(values),
        };
        self.execute(Which::Range(0..size), Some((result, array)))?;
        Ok(Values::from_typed_vec(values, ndarray::Ix1(size), shape.dimension))
    }

    /// `result` stands in for whatever is bound at its position.
    #[inline]
    fn execute(&mut self, which: Which<'_>, result: Option<(usize, Array<'_>)>) -> Result<()> {
        let size = match (self.checked, &result) {
            (Some(size), None) => size,
            (_, None) => self.check(None).inspect(|&size| self.checked = Some(size))?,
            (_, Some((position, _))) => self.check(Some(*position))?,
        };
        let Work { list, selected, scratch } = &mut self.work;
        let elements = match which {
            Which::All => saltate_ir::Elements::Range(0..size.unwrap_or(1)),
            Which::Range(range) => saltate_ir::Elements::Range(range),
            Which::U32(indices) => saltate_ir::Elements::List(indices),
            Which::I32(indices) => narrow(indices, list)?,
            Which::I64(indices) => narrow(indices, list)?,
            Which::Usize(indices) => narrow(indices, list)?,
        };
        if let Some(size) = size.filter(|&size| !elements.is_empty() && elements.bounds().end > size) {
            return Err(Error::new(
                Kind::Model,
                format!("there is no element {}, as there are {size}", elements.bounds().end - 1),
            ));
        }
        selected.clear();
        let (code, step, seed) = (&self.kernel.0.code, self.step as i64, self.seed);
        let outcome = (self.bound).with_all(result, |arrays| {
            code.run(0, saltate_ir::Call { arrays, elements, step, seed, selected, scratch })
        });
        self.step = self.step.wrapping_add(1);
        outcome.map_err(|fault| Error::fault(&fault, &[]))
    }

    /// Makes sure that the arrays fit together, leaving one out, and gives the number of elements if any array says.
    fn check(&mut self, left_out: Option<usize>) -> Result<Option<usize>> {
        let (lowered, mut size) = (&self.kernel.0.lowered, None::<(usize, &str)>);
        for (position, argument) in
            lowered.arguments.iter().enumerate().filter(|&(position, _)| Some(position) != left_out)
        {
            let owner = self.kernel.0.owners[position];
            let is_used = self.kernel.0.uses[owner].is_used();
            let Some(length) = self.bound.length(owner) else {
                if is_used {
                    return Err(unbound(&lowered.arguments[owner].name));
                }
                continue;
            };
            match (argument.through, size) {
                (Some(_), _) if !self.checks_indices => {}
                (Some(index), _) => {
                    let Some(indices) = self.bound.get(index).filter(|_| is_used) else {
                        continue;
                    };
                    let mut values = (0..indices.len()).filter_map(|at| Some((at, indices.get(at as i64)?.to_i64())));
                    if let Some((at, outside)) = values.find(|&(_, index)| index as u64 >= length as u64) {
                        let why = format!(
                            "has {length} values, but `{}` is {outside} at {at}",
                            lowered.arguments[index].name
                        );
                        return Err(refuse(Kind::Model, &argument.name, why));
                    }
                }
                _ if argument.shared => {}
                (None, Some((size, other))) if size != length => {
                    return Err(refuse(
                        Kind::Model,
                        &argument.name,
                        format!("has {length} values, but `{other}` has {size}"),
                    ));
                }
                (None, _) => size = Some((length, &argument.name)),
            }
        }
        let size = size.map(|(size, _)| size);
        if self.shapes.len() > 1 {
            self.check_shapes(left_out)?;
        }
        Ok(size)
    }

    /// Makes sure that no element would pair a row of one array with a column of another.
    fn check_shapes(&self, left_out: Option<usize>) -> Result<()> {
        let arguments = &self.kernel.0.lowered.arguments;
        let is_paired = |position: usize| Some(position) != left_out && arguments[position].through.is_none();
        let mut shapes = self.shapes.iter().filter(|(position, _)| is_paired(*position));
        let Some((first, expected)) = shapes.next() else { return Ok(()) };
        let long_axes = |shape: &[usize]| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>();
        let Some((other, found)) = shapes.find(|(_, shape)| long_axes(shape) != long_axes(expected)) else {
            return Ok(());
        };
        let why = format!("has the shape {found:?}, but {} has {expected:?}", subject(&arguments[*first].name));
        Err(refuse(Kind::Model, &arguments[*other].name, why))
    }

    fn array(&mut self, name: &str) -> Result<Array<'_>> {
        let position = self.kernel.position(name)?;
        self.bound.get(position).ok_or_else(|| unbound(name))
    }
}

fn narrow<'l, T: Copy + TryInto<u32> + fmt::Display>(
    indices: &[T],
    list: &'l mut Vec<u32>,
) -> Result<saltate_ir::Elements<'l>> {
    list.clear();
    for &index in indices {
        list.push(index.try_into().map_err(|_| Error::new(Kind::Model, format!("there is no element {index}")))?);
    }
    Ok(saltate_ir::Elements::List(list))
}

impl fmt::Debug for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("step", &self.step).field("seed", &self.seed).finish_non_exhaustive()
    }
}
