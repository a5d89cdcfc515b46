//! A kernel on arrays of any shape, strides and type.

use std::fmt;

use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Array, Cell, Elements, Type};
use saltate_units::{Dimension, Quantity};

use super::blocks::{Feed, Route, Run, Worker};
use super::bound::emptied;
use super::operands::Operands;
use super::strided::Arranged;
use super::{Kernel, Operand, Reduction};
use crate::{Error, Result, Value, Values};

/// A thread is started only for so much work, in additions. That takes several times as long as starting it.
const MIN_WORK_PER_THREAD: usize = 4_000_000;

/// One thread reduces a finished array of fewer bytes in about the time that another takes to start.
const MIN_BYTES_FOR_THREADS: usize = 16 << 20;

/// A [`Kernel`] with arrays that are broadcast against each other, as NumPy's are.
///
/// Shapes are aligned at their last axis, and an axis of length 1, or a missing one, is repeated. A single value will
/// do for any variable that is only read, and such an array may have any type that the variable can hold. Elements are
/// numbered in the standard order of the whole shape, which is what `i` and random draws go by.
///
/// A call that is refused has written nothing.
///
/// ```
/// use saltate::kernel::Reduction;
/// use saltate::ndarray::array;
/// use saltate::units::{mV, nS};
/// use saltate::{Kernel, Target};
///
/// let description = Kernel::builder().input("g", "siemens").input("v", "volt").expression("g*v");
/// let kernel = description.compile(Target::default())?;
/// let (g, v) = (array![[1.0], [2.0]] * nS, array![10.0, 20.0, 30.0] * mV);
/// let mut call = kernel.broadcast().with("g", &g)?.with("v", &v)?;
/// assert_eq!(call.evaluate()?.shape(), [2, 3]);
/// assert_eq!(call.reduce(Reduction::Max)?.to_string(), "60 pA");
/// # Ok::<(), saltate::Error>(())
/// ```
#[must_use]
pub struct Broadcast<'a> {
    kernel: Kernel,
    operands: Operands<'a>,
    worker: Box<Worker>,
    threads: usize,
    step: u64,
    seed: u64,
}

/// Where the values go that a run computes, in place of the arrays that are bound for them.
enum Destination<'a> {
    Bound,
    Result(Array<'a>),
    Reduced(Reduction),
    /// One after another.
    Outputs(&'a mut [f64]),
}

impl<'a> Broadcast<'a> {
    pub(super) fn new(kernel: Kernel) -> Self {
        let operands = Operands::new(kernel.0.uses.len());
        Self { kernel, operands, worker: Box::default(), threads: 1, step: 0, seed: 0 }
    }

    /// The call with values bound to a variable.
    pub fn with(mut self, name: &str, values: impl Into<Operand<'a>>) -> Result<Self> {
        self.set(name, values).map(|()| self)
    }

    /// The call with an array for the values of the kernel's expression.
    pub fn with_result(mut self, values: impl Into<Operand<'a>>) -> Result<Self> {
        self.set_result(values).map(|()| self)
    }

    /// Binds values to a variable, in place of any that it had.
    pub fn set(&mut self, name: &str, values: impl Into<Operand<'a>>) -> Result<()> {
        self.operands.bind(&self.kernel, self.kernel.position(name)?, values.into())
    }

    /// The same for the variable at an index of [`Kernel::variables`], which saves looking up its name.
    #[inline]
    pub fn set_at(&mut self, index: usize, values: impl Into<Operand<'a>>) -> Result<()> {
        self.operands.bind(&self.kernel, self.kernel.position_at(index)?, values.into())
    }

    /// Binds the array that [`run`](Self::run) fills with the values of the kernel's expression.
    ///
    /// The other arrays are broadcast to its shape. Its type must hold every such value, but a float may be rounded.
    #[inline]
    pub fn set_result(&mut self, values: impl Into<Operand<'a>>) -> Result<()> {
        self.operands.bind(&self.kernel, self.kernel.result_position()?, values.into())
    }

    /// The call with nothing bound, which ends its borrows. It keeps its settings and its memory.
    #[inline]
    pub fn unbind<'new>(self) -> Broadcast<'new> {
        let Self { kernel, operands, worker, threads, step, seed } = self;
        Broadcast { kernel, operands: operands.cleared(), worker, threads, step, seed }
    }

    /// Lets a large run use so many threads, or all cores for 0. The default is 1. Threads change no bit.
    ///
    /// A kernel stays on the calling thread if it calls a function of the host's, or writes a shared variable.
    pub fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
    }

    /// The number of the next run. Each run adds one, which moves `t` on and draws new random numbers.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// Sets the number of the next run.
    pub fn set_step(&mut self, step: u64) {
        self.step = step;
    }

    /// Sets the seed of the random numbers.
    pub fn set_seed(&mut self, seed: u64) {
        self.seed = seed;
    }

    /// The shape that the arrays broadcast to. It has no axes if all are single values.
    pub fn shape(&mut self) -> Result<&[usize]> {
        let is_optional = |position: usize| self.kernel.is_computed(position);
        self.operands.check(&self.kernel, |_| false, is_optional)?;
        Ok(self.operands.shape())
    }

    /// Runs the kernel, and gives the numbers of the elements where its condition holds.
    #[inline]
    pub fn run(&mut self) -> Result<&[u32]> {
        let size = self.operands.check(&self.kernel, |_| false, |_| false)?;
        self.execute(size, None, Destination::Bound)?;
        Ok(&self.worker.selected)
    }

    /// Runs the kernel, and gives the values of its expression in a new array of the whole shape.
    ///
    /// That is in Fortran's order where the arrays are, unless the kernel goes by the numbers of its elements.
    pub fn evaluate(&mut self) -> Result<Values<IxDyn>> {
        let (result, size) = self.check_without_result()?;
        let shape = self.kernel.0.lowered.arguments[result].shape;
        Ok(match shape.ty {
            Type::Boolean => Values::Boolean(self.evaluate_as(size)?),
            Type::Integer => Values::Integer(self.evaluate_as(size)?),
            Type::Float => Values::Float(Quantity::from_si(self.evaluate_as(size)?, shape.dimension)),
        })
    }

    fn evaluate_as<T: Cell>(&mut self, size: usize) -> Result<ArrayD<T>> {
        let (mut values, is_transposed) = (zeros(size)?, self.operands.prefer_transposing(&self.kernel, size));
        self.execute(size, Some(is_transposed), Destination::Result(Array::write(&mut values)))?;
        let shape = IxDyn(self.operands.shape()).set_f(is_transposed);
        Ok(ArrayD::from_shape_vec(shape, values).expect("there is a value for each element"))
    }

    /// Runs the kernel, and makes one value of all those of its expression, in the same pass.
    ///
    /// A sum is pairwise, in an order that depends on the number of elements alone.
    pub fn reduce(&mut self, reduction: Reduction) -> Result<Value> {
        let (result, size) = self.check_without_result()?;
        let shape = self.kernel.0.lowered.arguments[result].shape;
        if size == 0 && matches!(reduction, Reduction::Min | Reduction::Max) {
            return Err(Error::new(Kind::Model, format!("there are no elements, so there is no `{reduction}`")));
        }
        let is_light = size.saturating_mul(self.kernel.0.uses[result].storage.bytes()) < MIN_BYTES_FOR_THREADS;
        let copied = self.kernel.0.profile.copied.filter(|_| size > 0 && (is_light || self.threads_for(size) == 1));
        if let Some(values) = copied.and_then(|position| self.operands.finished(&self.kernel, position, size)) {
            self.step = self.step.wrapping_add(1);
            self.worker.partials.clear();
            reduction.of_finished(&values, &mut self.worker.partials);
        } else {
            self.execute(size, reduction.is_ordered(shape.ty).then_some(false), Destination::Reduced(reduction))?;
        }
        let si = reduction.finish(&self.worker.partials, shape.ty, size);
        Ok(Value { si, dimension: if si.ty() == Type::Float { shape.dimension } else { Dimension::NONE } })
    }

    /// Runs the kernel, and gives its [outputs](Kernel::outputs) in SI units.
    ///
    /// The array has the axes of [`Kernel::output_shape`], and then those of the call's own shape.
    pub fn evaluate_outputs(&mut self) -> Result<ArrayD<f64>> {
        let size = self.check_without_outputs()?;
        let mut values = zeros(size.saturating_mul(self.kernel.0.lowered.outputs.len()))?;
        self.execute(size, Some(false), Destination::Outputs(&mut values))?;
        let shape = [self.kernel.output_shape(), self.operands.shape()].concat();
        ArrayD::from_shape_vec(shape, values).map_err(|_| Error::new(Kind::Limit, "the outputs have too large a shape"))
    }

    /// The same into a slice of as many values, in the standard order.
    pub fn write_outputs(&mut self, values: &mut [f64]) -> Result<()> {
        let size = self.check_without_outputs()?;
        let (wanted, given) = (size.saturating_mul(self.kernel.0.lowered.outputs.len()), values.len());
        if wanted != given {
            return Err(Error::new(Kind::Model, format!("the outputs need {wanted} values, not {given}")));
        }
        self.execute(size, Some(false), Destination::Outputs(values))
    }

    fn check_without_result(&mut self) -> Result<(usize, usize)> {
        let result = self.kernel.result_position()?;
        Ok((result, self.operands.check(&self.kernel, |position| position == result, |_| false)?))
    }

    fn check_without_outputs(&mut self) -> Result<usize> {
        if self.kernel.output_shape().is_empty() {
            let error = Diagnostic::error(Kind::Model, "the kernel has no outputs");
            return Err(error.with_help("describe it with `gradient`, `right_hand_side` or `jacobian`").into());
        }
        let outputs = &self.kernel.0.lowered.outputs;
        self.operands.check(&self.kernel, |position| outputs.contains(&position), |_| false)
    }

    /// Runs a checked call. `is_transposed` says whether the first axis changes fastest, if that is decided.
    #[inline]
    fn execute(&mut self, size: usize, is_transposed: Option<bool>, destination: Destination<'_>) -> Result<()> {
        let (step, threads) = (self.step as i64, self.threads_for(size));
        self.step = self.step.wrapping_add(1);
        let Self { kernel, operands, worker, seed, .. } = self;
        let run = Run { code: kernel.0.code.as_ref(), step, seed: *seed };
        worker.selected.clear();
        worker.partials.clear();
        let outcome = match destination {
            _ if size == 0 => Ok(()),
            destination @ (Destination::Bound | Destination::Result(_) | Destination::Outputs(_))
                if operands.are_direct() && threads == 1 =>
            {
                run_directly(run, kernel, operands, worker, size, destination)
            }
            destination => {
                let is_transposed = is_transposed.unwrap_or_else(|| operands.prefer_transposing(kernel, size));
                let mut arranged = operands.arrange(kernel, size, is_transposed);
                worker.run_all(run, feeds(kernel, &mut arranged, size, destination), size, threads)
            }
        };
        outcome.map_err(|fault| Error::fault(&fault, &[]))
    }

    #[inline]
    fn threads_for(&self, size: usize) -> usize {
        let worthwhile = size.saturating_mul(self.kernel.0.profile.cost) / MIN_WORK_PER_THREAD;
        match self.threads {
            _ if worthwhile < 2 || !self.kernel.0.profile.is_parallel => 1,
            0 => std::thread::available_parallelism().map_or(1, usize::from).min(worthwhile),
            threads => threads.min(worthwhile),
        }
    }
}

/// One call of the code, for arrays that it can all work on as they are. It allocates nothing.
#[inline]
fn run_directly(
    Run { code, step, seed }: Run<'_>,
    kernel: &Kernel,
    operands: &mut Operands<'_>,
    worker: &mut Worker,
    size: usize,
    destination: Destination<'_>,
) -> std::result::Result<(), saltate_ir::Fault> {
    let (elements, Worker { scratch, selected, spare, .. }) = (Elements::Range(0..size), worker);
    if matches!(destination, Destination::Bound) {
        return code.run(0, saltate_ir::Call { arrays: operands.arrays(), elements, step, seed, selected, scratch });
    }
    let mut arrays = emptied(std::mem::take(spare));
    arrays.clear();
    arrays.extend(operands.arrays().iter_mut().map(Array::lend));
    destination.place(kernel, size, |position, array| arrays[position] = array);
    let outcome = code.run(0, saltate_ir::Call { arrays: &mut arrays, elements, step, seed, selected, scratch });
    *spare = emptied(arrays);
    outcome
}

impl<'a> Destination<'a> {
    /// Hands each of its arrays to `put`, with the position that it takes.
    #[inline]
    fn place<'b>(self, kernel: &Kernel, size: usize, mut put: impl FnMut(usize, Array<'b>))
    where
        'a: 'b,
    {
        match (self, kernel.0.result) {
            (Self::Result(array), Some(position)) => put(position, array),
            (Self::Outputs(values), _) => {
                for (position, output) in kernel.0.lowered.outputs.clone().zip(values.chunks_exact_mut(size)) {
                    put(position, Array::write(output));
                }
            }
            _ => {}
        }
    }
}

/// How the kernel reaches each of its arrays.
fn feeds<'a>(
    kernel: &Kernel,
    arranged: &'a mut [Arranged<'_>],
    size: usize,
    destination: Destination<'a>,
) -> Vec<Feed<'a>> {
    let mut feeds = Vec::with_capacity(arranged.len());
    for (arranged, used) in arranged.iter_mut().zip(&kernel.0.uses) {
        feeds.push(match arranged {
            Arranged::Direct(array) => match array.get(0) {
                _ if used.is_shared || !used.is_used() => Feed::Whole(array.lend()),
                Some(value) if array.len() < size => Feed::Buffered(used.storage, Route::Repeated(value)),
                _ => Feed::Each(array.lend()),
            },
            Arranged::Buffered(view) => {
                let route = Route::View { view: &**view, is_read: used.is_read, is_written: used.is_written };
                Feed::Buffered(used.storage, route)
            }
        });
    }
    match (destination, kernel.0.result) {
        (Destination::Reduced(reduction), Some(result)) => {
            let profile = &kernel.0.profile;
            let route = Route::Reduced { reduction, may_stop_early: profile.has_result_only, copied: profile.copied };
            feeds[result] = Feed::Buffered(kernel.0.uses[result].storage, route);
        }
        (destination, _) => destination.place(kernel, size, |position, array| feeds[position] = Feed::Each(array)),
    }
    feeds
}

fn zeros<T: Cell>(length: usize) -> Result<Vec<T>> {
    // Zeroed memory comes from the system untouched, but only by a request that aborts if it fails. So ask first.
    if length > 1 << 24 && Vec::<T>::new().try_reserve_exact(length).is_err() {
        return Err(Error::new(Kind::Limit, format!("there is no memory for {length} values")));
    }
    Ok(vec![T::default(); length])
}

impl fmt::Debug for Broadcast<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcast").field("step", &self.step).field("seed", &self.seed).finish_non_exhaustive()
    }
}
