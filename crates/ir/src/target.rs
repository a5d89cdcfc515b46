//! What a target is, and how its code is called.

use std::any::Any;
use std::fmt;
use std::ops::Range;

use crate::{Access, Array, ArrayUse, Kernel};

/// A way to run kernels in this process.
pub trait Target {
    /// Makes kernels runnable. They are trusted to pass [`verify`](crate::verify).
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault>;
}

/// Runnable kernels. They hold no state, and dropping them frees all that they took.
pub trait Code: Send + Sync {
    /// Runs the kernel at a position of the compiled list, on the calling thread.
    ///
    /// Any call is safe: one that does not pass [`Call::check`] is refused. Once `call.scratch` and `call.selected`
    /// have grown, it allocates nothing.
    fn run(&self, kernel: usize, call: Call<'_, '_>) -> Result<(), Fault>;

    /// Runs a kernel in `call.step` and in each later step before `steps.end`. After each step, the handlers run on
    /// the elements that it selected.
    fn run_steps(&self, kernel: usize, mut call: Call<'_, '_>, steps: Steps<'_>) -> Result<(), Fault> {
        call.step_by_step(kernel, steps, |kernel, call| self.run(kernel, call))
    }

    /// The width in bits of the vectors that it computes with, if the target chooses one.
    fn vector_bits(&self) -> Option<u32> {
        None
    }
}

/// The elements of a call, in the order in which they act. Their indices fit in 32 bits.
#[derive(Clone, Debug)]
pub enum Elements<'a> {
    /// Consecutive ones.
    Range(Range<usize>),
    /// Any, in any order, perhaps more than once.
    List(&'a [u32]),
}

impl Elements<'_> {
    /// How many there are.
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::List(list) => list.len(),
        }
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The shortest range that holds them all.
    #[inline]
    pub fn bounds(&self) -> Range<usize> {
        match self {
            Self::Range(range) => range.clone(),
            Self::List([]) => 0..0,
            Self::List(list) => {
                let (low, high) = list.iter().fold((u32::MAX, 0), |(low, high), &at| (low.min(at), high.max(at)));
                low as usize..high as usize + 1
            }
        }
    }

    /// Their indices.
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        let (range, list) = match self {
            Self::Range(range) => (range.clone(), &[][..]),
            Self::List(list) => (0..0, *list),
        };
        range.chain(list.iter().map(|&index| index as usize))
    }
}

/// Working memory that a target keeps between calls. Each thread has its own.
#[derive(Default)]
pub struct Scratch(Option<Box<dyn Any + Send + Sync>>);

impl Scratch {
    /// The memory as the target left it, or fresh.
    #[inline]
    pub fn get<T: Any + Default + Send + Sync>(&mut self) -> &mut T {
        if !self.0.as_ref().is_some_and(|kept| kept.is::<T>()) {
            self.0 = Some(Box::new(T::default()));
        }
        self.0.as_mut().and_then(|kept| kept.downcast_mut()).expect("it was just given this type")
    }
}

impl Clone for Scratch {
    /// Nothing in it outlives a call, so a clone starts empty.
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl fmt::Debug for Scratch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scratch")
    }
}

/// All that one run of a kernel is given.
#[derive(Debug)]
pub struct Call<'a, 'data> {
    /// The arrays, by [`ArrayId`](crate::ArrayId). The kernel touches only those that it lists.
    pub arrays: &'a mut [Array<'data>],
    /// What to compute. With no elements, nothing happens and nothing is checked.
    pub elements: Elements<'a>,
    /// The number of the step.
    pub step: i64,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The elements that a kernel selects are appended here, in the order of `elements`.
    pub selected: &'a mut Vec<u32>,
    /// The target's working memory.
    pub scratch: &'a mut Scratch,
}

/// What [`Code::run_steps`] is given beside a [`Call`].
#[derive(Debug)]
pub struct Steps<'a> {
    /// The step after the last.
    pub end: i64,
    /// The positions of some kernels that select nothing, such as a reset.
    pub handlers: &'a [usize],
    /// The step of each element that is selected is appended here.
    pub selected_at: &'a mut Vec<i64>,
}

impl Steps<'_> {
    /// Notes that so many more elements were selected in a step.
    #[inline]
    pub fn note(&mut self, step: i64, count: usize) -> Result<(), Fault> {
        self.selected_at.try_reserve(count).map_err(|_| Fault::no_room_to_select())?;
        self.selected_at.extend(std::iter::repeat_n(step, count));
        Ok(())
    }
}

impl<'data> Call<'_, 'data> {
    /// What [`Code::run_steps`] does, by one call of `run` for each kernel in each step.
    pub fn step_by_step(
        &mut self,
        kernel: usize,
        mut steps: Steps<'_>,
        mut run: impl FnMut(usize, Call<'_, 'data>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let &mut Self { ref mut arrays, ref elements, step, seed, ref mut selected, ref mut scratch } = self;
        for step in step..steps.end {
            let before = selected.len();
            run(kernel, Call { arrays, elements: elements.clone(), step, seed, selected, scratch })?;
            if selected.len() == before {
                continue;
            }
            steps.note(step, selected.len() - before)?;
            for &handler in steps.handlers {
                let elements = Elements::List(&selected[before..]);
                run(handler, Call { arrays, elements, step, seed, selected: &mut Vec::new(), scratch })?;
            }
        }
        Ok(())
    }

    /// Makes sure that the arrays fit a kernel's [`arrays`](Kernel::arrays), for a call that has elements.
    ///
    /// Each then has the right storage, is not empty, and is writable if it is written. One with [`Access::Element`]
    /// holds every element. Any other access must go through [`Array::position`] or its equal.
    #[inline]
    pub fn check(&self, uses: &[ArrayUse]) -> Result<(), Fault> {
        let bounds = self.elements.bounds();
        if bounds.end > u32::MAX as usize {
            return Err(Fault::new("a call has too many elements"));
        }
        match uses.iter().find(|used| !self.arrays.get(used.decl.id.index()).is_some_and(|a| fits(a, used, &bounds))) {
            Some(used) => Err(Fault::new(format!("the array `{}` does not fit the kernel", used.decl.name))),
            None => Ok(()),
        }
    }
}

#[inline]
fn fits(array: &Array<'_>, used: &ArrayUse, elements: &Range<usize>) -> bool {
    let reaches = match used.access {
        Access::Element => array.first <= elements.start && elements.end - array.first <= array.len(),
        Access::Shared | Access::Indexed => !array.is_empty(),
    };
    reaches && array.storage() == used.decl.storage && (!used.written || array.is_writable())
}

/// Why kernels could not be compiled or run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault(Box<(String, Option<String>)>);

impl Fault {
    /// A fault of no function of the user's.
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new((message.into(), None)))
    }

    /// The fault of a list of selected elements that cannot grow.
    #[cold]
    pub fn no_room_to_select() -> Self {
        Self::new("there is no memory for the selected elements")
    }

    /// A fault in a user's function.
    #[cold]
    pub fn in_function(name: &str, message: impl Into<String>) -> Self {
        Self(Box::new((message.into(), Some(name.to_owned()))))
    }

    /// Runs a user's Rust function, and turns its error or its panic into a fault.
    pub fn catch<T>(name: &str, function: impl FnOnce() -> Result<T, String>) -> Result<T, Self> {
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(function)) {
            Ok(result) => result.map_err(|error| Self::in_function(name, format!("`{name}` failed: {error}"))),
            Err(panic) => {
                let said = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
                Err(Self::in_function(name, format!("`{name}` panicked: {}", said.unwrap_or("no message"))))
            }
        }
    }

    /// What went wrong. Lines after the first are details, such as a compiler's output.
    pub fn message(&self) -> &str {
        &self.0.0
    }

    /// The name of the user's function that is at fault.
    pub fn function(&self) -> Option<&str> {
        self.0.1.as_deref()
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Fault {}
