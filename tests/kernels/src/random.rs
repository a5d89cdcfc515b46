//! Seeded random kernels, simplified on the target and verbatim on the reference.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use saltate_ir::{
    ArrayDecl, Binary, Builder, Comparison, Math1, Math2, Op, Storage, Table, Target, Type, Usage, Value,
};

use crate::column::{STORAGES, random_scalar};
use crate::operations::{BINARIES, COMPARISONS, UNARIES, unary};
use crate::{Case, Run, Span, agree, array};

const TYPES: [Type; 3] = [Type::Boolean, Type::Integer, Type::Float];

/// What kind of kernel to make. Targets have paths of their own for kernels that lack some operations.
#[derive(Clone, Copy)]
struct Shape {
    operations: usize,
    /// Whether operands are picked among all earlier values, which keeps more alive than there are registers.
    crowded: bool,
    functions: bool,
    gathers: bool,
    scatters: bool,
}

struct Generator<'a> {
    builder: &'a mut Builder,
    rng: Rng,
    shape: Shape,
    /// The values so far, for each type.
    values: [Vec<Value>; 3],
    /// Those that nothing has read yet.
    unread: Vec<Value>,
    arrays: usize,
    columns: Vec<ArrayDecl>,
    scattered: Vec<ArrayDecl>,
}

impl Generator<'_> {
    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn new_array(&mut self, storage: Storage) -> ArrayDecl {
        self.arrays += 1;
        array(self.arrays - 1, storage)
    }

    fn any_array(&mut self) -> ArrayDecl {
        let storage = if self.rng.bool() { Storage::F64 } else { self.one_of(&STORAGES) };
        self.new_array(storage)
    }

    fn keep(&mut self, value: Value) {
        self.values[self.builder.ty(value) as usize].push(value);
    }

    fn operand(&mut self, ty: Type) -> Value {
        if self.rng.u8(..7) == 0 {
            return self.builder.constant(random_scalar(ty, &mut self.rng));
        }
        let values = &self.values[ty as usize];
        let oldest = if self.shape.crowded { 0 } else { values.len().saturating_sub(5) };
        values[self.rng.usize(oldest..values.len())]
    }

    fn operands<const N: usize>(&mut self, ty: Type) -> [Value; N] {
        [(); N].map(|()| self.operand(ty))
    }

    /// An integer that differs between elements, and is often a valid index.
    fn index(&mut self) -> Value {
        let storage = self.one_of(&[Storage::U32, Storage::I32, Storage::I64]);
        let (indices, element) = (self.new_array(storage), self.builder.push(Op::Element));
        self.builder.load(&indices, element)
    }

    fn arithmetic(&mut self) -> Value {
        match self.rng.u8(..20) {
            0..5 => {
                let op = self.one_of(&BINARIES[..6]);
                let [a, b] = self.operands(Type::Float);
                self.builder.binary(op, a, b)
            }
            5..8 => {
                let [a, b, c] = self.operands(Type::Float).map(|it| match self.rng.u8(..4) {
                    0 => self.builder.negate(it),
                    _ => it,
                });
                self.builder.fma(a, b, c)
            }
            8..11 => {
                let op = self.one_of(&UNARIES);
                let a = self.operand(op.types().0);
                unary(self.builder, op, a)
            }
            11..15 => {
                let op = self.one_of(&BINARIES);
                let divides = matches!(op, Binary::FloorDivide | Binary::Modulo);
                let op = if divides && !self.shape.functions { Binary::WrappingMultiply } else { op };
                let [a, b] = self.operands(op.ty());
                self.builder.binary(op, a, b)
            }
            15..17 => {
                let (op, ty) = (self.one_of(&COMPARISONS), self.one_of(&TYPES[1..]));
                let [a, b] = self.operands(ty);
                self.builder.compare(op, a, b)
            }
            _ => {
                let ty = self.one_of(&TYPES);
                let (condition, [a, b]) = (self.operand(Type::Boolean), self.operands(ty));
                self.builder.select(condition, a, b)
            }
        }
    }

    fn operation(&mut self) {
        let element = self.builder.push(Op::Element);
        let value = match self.rng.u8(..40) {
            0..2 if self.shape.functions => {
                let function = self.one_of(&Math1::ALL);
                let a = self.operand(function.operand());
                self.builder.math1(function, a)
            }
            2 if self.shape.functions => {
                let function = self.one_of(&Math2::ALL);
                let [a, b] = self.operands(function.ty());
                self.builder.math2(function, a, b)
            }
            3 if self.shape.gathers => {
                let (array, index) = (self.any_array(), self.index());
                self.builder.load(&array, index)
            }
            4 if self.shape.gathers => {
                let values = (0..self.rng.usize(1..40)).map(|_| self.rng.f64()).collect();
                let index = self.operand(Type::Integer);
                self.builder.lookup(&Arc::new(Table { name: "table".into(), values }), index)
            }
            5..8 if self.shape.scatters => {
                let array = self.one_of(&self.scattered.clone());
                let index = if self.rng.u8(..4) == 0 { element } else { self.index() };
                self.load_or_store(&array, index)
            }
            8..11 => {
                let array = self.one_of(&self.columns.clone());
                self.load_or_store(&array, element)
            }
            _ => self.arithmetic(),
        };
        self.keep(value);
        self.unread.push(value);
    }

    fn load_or_store(&mut self, array: &ArrayDecl, index: Value) -> Value {
        if self.rng.bool() {
            let value = self.operand(array.storage.ty());
            self.builder.store(array, index, value);
        }
        self.builder.load(array, index)
    }

    fn inputs(&mut self) {
        let (element, zero) = (self.builder.push(Op::Element), self.builder.constant(0));
        for op in [Op::Element, Op::Step, Op::Seed] {
            let value = self.builder.push(op);
            self.keep(value);
        }
        for k in 0..self.rng.usize(4..if self.shape.crowded { 24 } else { 8 }) {
            let array = if let Some(&ty) = TYPES.get(k) { self.new_array(Storage::of(ty)) } else { self.any_array() };
            let shared = k >= TYPES.len() && self.rng.u8(..3) == 0;
            let value = self.builder.load(&array, if shared { zero } else { element });
            self.keep(value);
            self.columns.extend((!shared).then_some(array));
        }
        self.scattered = vec![self.any_array(), self.any_array()];
    }

    /// Folds the values into a few outputs, newest first, so that a fault in nearly any of them shows.
    fn outputs(&mut self) {
        let element = self.builder.push(Op::Element);
        let mut sums = [self.builder.constant(0); 2];
        for value in std::mem::take(&mut self.unread).into_iter().rev() {
            if self.rng.u8(..12) == 0 {
                let array = self.new_array(Storage::of(self.builder.ty(value)));
                self.builder.store(&array, element, value);
            } else if self.rng.bool() {
                let bits = match self.builder.ty(value) {
                    Type::Float => unary(self.builder, saltate_ir::Unary::ToBits, value),
                    _ => self.builder.cast(value, Type::Integer),
                };
                let sum = &mut sums[self.rng.usize(..2)];
                *sum = self.builder.add(*sum, bits);
            }
        }
        for sum in sums {
            let array = self.new_array(Storage::I64);
            self.builder.store(&array, element, sum);
        }
        if self.rng.bool() {
            let [a, b] = self.operands(Type::Float);
            let less = self.builder.compare(Comparison::Less, a, b);
            self.builder.select_elements(less);
        }
    }
}

/// The kernel of a seed, with calls of no, one, a few and many elements.
pub fn case(seed: u64) -> Case {
    let rng = &mut Rng::with_seed(seed);
    let crowded = seed.is_multiple_of(4);
    let shape = Shape {
        operations: if crowded { rng.usize(80..200) } else { rng.usize(1..50) },
        crowded,
        functions: rng.bool(),
        gathers: rng.bool(),
        scatters: rng.u8(..4) == 0,
    };
    // A usage is only a hint, so the calls do not keep to it.
    let usage = Usage {
        ranges: rng.u8(..8) > 0,
        lists: rng.bool(),
        repeated: rng.u8(..8) > 0,
        most_elements: [1, 2, 4, 30, usize::MAX][rng.usize(..10).min(4)],
    };
    let generator_seed = rng.u64(..);
    let mut case = Case::new(&format!("random{seed}"), usage, |builder| {
        let mut generator = Generator {
            builder,
            rng: Rng::with_seed(generator_seed),
            shape,
            values: Default::default(),
            unread: Vec::new(),
            arrays: 0,
            columns: Vec::new(),
            scattered: Vec::new(),
        };
        generator.inputs();
        (0..shape.operations).for_each(|_| generator.operation());
        generator.outputs();
    });
    let long = if seed % 8 < 2 { rng.usize(520..600) } else { rng.usize(64..100) };
    let ranges = [0, 1, 2 * rng.usize(1..16) + 1, long].map(|len| Span::Range(len % 5..len % 5 + len));
    let lists = [1, 37].map(|len| Span::List((0..len).map(|_| rng.u32(2..30)).collect()));
    let mut distinct: Vec<u32> = (2..rng.u32(20..70)).collect();
    rng.shuffle(&mut distinct);
    let lists = lists.into_iter().chain([Span::List(distinct)]);
    case.runs = ranges.into_iter().chain(lists).map(|span| Run::random(&case.verbatim, span, rng)).collect();
    case
}

/// The kernels of some seeds give the reference's bits.
pub fn seeds_agree(target: &dyn Target, seeds: Range<u64>) {
    agree(target, &seeds.map(case).collect::<Vec<_>>());
}

/// [`seeds_agree`] for the first 64 seeds, or for as many as `SALTATE_TEST_KERNELS` says.
pub fn random_kernels_agree(target: &dyn Target) {
    let count = std::env::var("SALTATE_TEST_KERNELS").map_or(64, |count| count.parse().expect("it is a number"));
    (0..count).step_by(256).for_each(|start| seeds_agree(target, start..count.min(start + 256)));
}
