//! A kernel with calls of it, and the comparison of a target with the reference.

use std::ops::Range;

use fastrand::Rng;
use saltate_ir::{
    Access, Array, ArrayDecl, ArrayId, Builder, Call, Code, Elements, Fault, Kernel, Reference, Scratch, Storage,
    Target, Usage,
};

use crate::Column;

/// Declares the array at a position of a call.
pub fn array(position: usize, storage: Storage) -> ArrayDecl {
    ArrayDecl { id: ArrayId::new(position), name: format!("array{position}"), storage, steady: false }
}

/// The elements of a call, owned.
#[derive(Clone, Debug)]
pub enum Span {
    /// Consecutive ones.
    Range(Range<usize>),
    /// Any.
    List(Vec<u32>),
}

impl Span {
    /// The elements as a call takes them.
    pub fn elements(&self) -> Elements<'_> {
        match self {
            Self::Range(range) => Elements::Range(range.clone()),
            Self::List(list) => Elements::List(list),
        }
    }

    /// Ranges that end in every lane of every vector width, windows far from zero, and lists with repeats.
    pub(crate) fn assorted(rng: &mut Rng) -> Vec<Self> {
        let lengths = (0..=9).chain([15, 16, 17, 31, 32, 33, 63, 65, 131, 1101]);
        let mut spans: Vec<Self> = lengths.map(|len| Self::Range(len % 3..len % 3 + len)).collect();
        let (middle, top) = (1 << 31, u32::MAX as usize);
        spans.extend([Self::Range(middle - 20..middle + 21), Self::Range(top - 37..top)]);
        spans.extend([0, 1, 2, 7, 40, 700].map(|len| Self::List((0..len).map(|_| rng.u32(3..60)).collect())));
        spans.push(Self::List((5..90).step_by(2).collect()));
        // Long lists in no order, in which each element comes again after so many others.
        spans.extend([7, 8, 16, 17, 601].map(|period| Self::List((0..560).map(|at| at * 5 % period).collect())));
        spans.push(Self::List(vec![u32::MAX - 1, u32::MAX - 9, u32::MAX - 1]));
        spans
    }
}

/// One call, with the arrays as they are before it.
#[derive(Clone, Debug)]
pub struct Run {
    /// The arrays, by their ids.
    pub columns: Vec<Column>,
    /// The elements.
    pub span: Span,
    /// The number of the step.
    pub step: i64,
    /// The seed.
    pub seed: u64,
    /// What is selected already.
    pub selected: Vec<u32>,
}

impl Run {
    /// A call on these arrays and elements.
    pub fn new(columns: Vec<Column>, span: Span) -> Self {
        Self { columns, span, step: 12_345, seed: 0xfedc_ba98_7654_3210, selected: vec![99] }
    }

    /// A call on random arrays that just fit a kernel, most of them windows.
    pub fn random(kernel: &Kernel, span: Span, rng: &mut Rng) -> Self {
        let bounds = span.elements().bounds();
        let count = kernel.arrays.last().map_or(0, |used| used.decl.id.index() + 1);
        let mut columns = vec![Column::new(Storage::F64, [0.0; 0]); count];
        for used in &kernel.arrays {
            let first = bounds.start.saturating_sub(rng.usize(..3));
            let (first, len) = match used.access {
                Access::Element => (first, bounds.end - first),
                Access::Shared => (rng.usize(..2), rng.usize(1..4)),
                // A verbatim kernel may reach an array in more ways than the simplified one, so this fits them all.
                Access::Indexed => (first, bounds.end - first + rng.usize(1..20)),
            };
            let column = &mut columns[used.decl.id.index()];
            *column = Column::random(used.decl.storage, len, rng);
            (column.first, column.writable) = (first, used.written);
        }
        Self { step: rng.i64(0..1 << 40), seed: rng.u64(..), ..Self::new(columns, span) }
    }

    /// Makes the call, which changes the columns and the selection.
    pub fn apply(&mut self, code: &dyn Code, kernel: usize, scratch: &mut Scratch) -> Result<(), Fault> {
        let arrays: &mut Vec<Array<'_>> = &mut self.columns.iter_mut().map(Column::lend).collect();
        let (elements, selected) = (self.span.elements(), &mut self.selected);
        code.run(kernel, Call { arrays, elements, step: self.step, seed: self.seed, selected, scratch })
    }
}

/// A kernel and the calls to try it with.
#[derive(Clone, Debug)]
pub struct Case {
    /// What the target compiles.
    pub kernel: Kernel,
    /// The same without any simplification, for the reference.
    pub verbatim: Kernel,
    /// The calls.
    pub runs: Vec<Run>,
}

impl Case {
    /// A kernel without calls. `build` is run twice.
    pub fn new(name: &str, usage: Usage, build: impl Fn(&mut Builder)) -> Self {
        let [kernel, verbatim] = [Builder::new(), Builder::verbatim()].map(|mut builder| {
            build(&mut builder);
            builder.finish(name, usage)
        });
        Self { kernel, verbatim, runs: Vec::new() }
    }

    /// Adds calls on random arrays, for all kinds of ranges and lists.
    #[must_use]
    pub fn with_assorted_runs(mut self) -> Self {
        let rng = &mut Rng::with_seed(self.verbatim.insts.len() as u64);
        self.runs.extend(Span::assorted(rng).into_iter().map(|span| Run::random(&self.verbatim, span, rng)));
        self
    }
}

/// Panics unless every call leaves the same arrays and selection on `target` as on the reference.
pub fn agree(target: &dyn Target, cases: &[Case]) {
    let compile = |target: &dyn Target, pick: fn(&Case) -> &Kernel| {
        let kernels: Vec<Kernel> = cases.iter().map(pick).cloned().collect();
        target.compile(&kernels).unwrap_or_else(|fault| panic!("the kernels do not compile: {fault}"))
    };
    let (code, reference) = (compile(target, |case| &case.kernel), compile(&Reference, |case| &case.verbatim));
    let scratch = &mut Scratch::default();
    for (position, Case { kernel, runs, .. }) in cases.iter().enumerate() {
        for run in runs {
            let fail = |what: String| -> ! { panic!("{kernel}\n`{}` on {:?}: {what}", kernel.name, run.span) };
            let (mut got, mut wanted) = (run.clone(), run.clone());
            wanted.apply(&*reference, position, scratch).unwrap_or_else(|fault| fail(format!("a bad test: {fault}")));
            got.apply(&*code, position, scratch).unwrap_or_else(|fault| fail(fault.to_string()));
            for (id, (got, wanted)) in got.columns.iter().zip(&wanted.columns).enumerate() {
                if let Some((at, got, wanted)) = got.difference(wanted) {
                    let before: Vec<_> = run.columns.iter().take(4).filter_map(|it| it.get(at as usize)).collect();
                    fail(format!("array{id} differs at {at}: {got}, not {wanted}; the first arrays held {before:?}"));
                }
            }
            if got.selected != wanted.selected {
                fail(format!("the selection differs: {:?}, not {:?}", got.selected, wanted.selected));
            }
        }
    }
}
