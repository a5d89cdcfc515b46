//! The JIT, at every width that the processor has.

#![expect(unsafe_code, reason = "an allocator counts what the JIT takes")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;

use saltate_ir::{
    Builder, Call, Callee, CalleeCode, Comparison, CppFunction, Kernel, Math1, Op, Rare, Scratch, Storage, Target,
    Type, Usage, Value,
};
use saltate_jit::Jit;
use saltate_kernel_tests::{Case, Column, Run, Span, agree, array, random};

const WIDTHS: [u32; 4] = [64, 128, 256, 512];

mod baseline {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(64));
}

mod bits_128 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(128));
}

mod bits_256 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(256));
}

mod bits_512 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(512));
}

thread_local! {
    /// The number of this thread's allocations, and the bytes that it has not given back.
    static TAKEN: Cell<(usize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: it passes every request on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        TAKEN.with(|taken| taken.update(|(count, bytes)| (count + 1, bytes + layout.size() as isize)));
        // SAFETY: the caller's promises are those that this needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        TAKEN.with(|taken| taken.update(|(count, bytes)| (count, bytes - layout.size() as isize)));
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Replaces each value of array 0 by what `change` makes of it, and selects the negative ones.
fn updating(name: &str, change: impl Fn(&mut Builder, Value) -> Value) -> Case {
    Case::new(name, Usage::default(), |b| {
        let (element, zero) = (b.push(Op::Element), b.constant(0.0));
        let old = b.load(&array(0, Storage::F64), element);
        let new = change(b, old);
        b.store(&array(0, Storage::F64), element, new);
        let is_negative = b.compare(Comparison::Less, new, zero);
        b.select_elements(is_negative);
    })
}

fn exponential(name: &str) -> Kernel {
    updating(name, |b, x| b.math1(Math1::Exp, x)).kernel
}

fn calling(code: CalleeCode) -> Case {
    let parameters = vec![("x".into(), Type::Float); 12];
    let callee =
        Callee { name: "f".into(), parameters, result: Type::Float, stateful: false, takes_element: false, code };
    let callee = Arc::new(callee);
    updating("calling", |b, x| b.call(&callee, vec![x; 12]))
}

/// A synapse that has work enough to be split into stages.
fn plastic() -> Case {
    Case::new("plastic", Usage::default(), |b| {
        let element = b.push(Op::Element);
        let (trace, j) = (b.load(&array(0, Storage::F64), element), b.load(&array(1, Storage::U32), element));
        let (decayed, old) = (b.math1(Math1::Tanh, trace), b.load(&array(2, Storage::F64), j));
        let new = b.add(old, decayed);
        b.store(&array(0, Storage::F64), element, decayed);
        b.store(&array(2, Storage::F64), j, new);
    })
}

#[test]
fn more_random_kernels_agree_on_the_wide_emitter() {
    for bits in [256, 512] {
        random::seeds_agree(&Jit::with_max_bits(bits), 1000..1150);
    }
}

#[test]
fn a_kernel_of_many_pieces_agrees() {
    // Every term lives until it is added for the second time. Half of them are the same for all elements.
    let mut case = updating("long", |b, x| {
        let step = b.push(Op::Step);
        let (factors, half) = ([x, b.cast(step, Type::Float)], b.constant(0.5));
        let term = |k: usize| {
            let constant = b.constant(1.0 / (k as f64 - 900.5));
            b.multiply(factors[k % 2], constant)
        };
        let terms: Vec<Value> = (0..2000).map(term).collect();
        terms.iter().chain(terms.iter().rev()).fold(x, |sum, &term| b.fma(sum, half, term))
    });
    let column = Column::new(Storage::F64, (0..21).map(|k| f64::from(k * 7 % 11 - 5) * 1e5));
    case.runs =
        [Span::Range(0..21), Span::List(vec![4, 5, 2, 4])].map(|it| Run::new(vec![column.clone()], it)).to_vec();
    for bits in WIDTHS {
        agree(&Jit::with_max_bits(bits), std::slice::from_ref(&case));
    }
}

#[test]
fn a_refused_call_of_a_split_kernel_changes_nothing() {
    let code = Jit::new().compile(&[plastic().kernel]).expect("it compiles");
    let columns =
        vec![Column::new(Storage::F64, 0..40), Column::new(Storage::U32, 0..40), Column::new(Storage::F32, 0..40)];
    for span in [Span::Range(0..40), Span::List(vec![7, 3])] {
        let mut run = Run::new(columns.clone(), span);
        let fault = run.apply(&*code, 0, &mut Scratch::default()).expect_err("the target has another storage");
        assert_eq!(fault.message(), "the array `array2` does not fit the kernel");
        assert_eq!(run.columns[0].difference(&columns[0]), None);
    }
}

#[test]
fn warm_calls_allocate_nothing() {
    let cases = [calling(CalleeCode::Scalar(Arc::new(|call| Ok(call.arguments[0])))), plastic()];
    let cases: Vec<Case> = cases.map(Case::with_assorted_runs).into_iter().chain((0..12).map(random::case)).collect();
    let kernels: Vec<Kernel> = cases.iter().map(|case| case.kernel.clone()).collect();
    for bits in WIDTHS {
        let code = Jit::with_max_bits(bits).compile(&kernels).expect("they compile");
        let (scratch, selected) = (&mut Scratch::default(), &mut Vec::new());
        for is_warm in [false, true] {
            for (kernel, run) in
                cases.iter().enumerate().flat_map(|(at, case)| case.runs.iter().map(move |it| (at, it)))
            {
                let mut columns = run.columns.clone();
                let arrays: &mut Vec<_> = &mut columns.iter_mut().map(Column::lend).collect();
                let (before, elements) = (TAKEN.get().0, run.span.elements());
                selected.clear();
                code.run(kernel, Call { arrays, elements, step: 1, seed: 2, selected, scratch }).expect("it fits");
                assert!(!is_warm || TAKEN.get().0 == before, "`{}` allocates at {bits} bits", kernels[kernel].name);
            }
        }
    }
}

#[test]
fn dropped_code_gives_its_heap_memory_back() {
    let kernels = [exponential("exponential"), plastic().kernel];
    let compile = || Jit::new().compile(&kernels).expect("they compile");
    // Cranelift and the assembler build tables on first use.
    drop(compile());
    let before = TAKEN.get().1;
    let code = compile();
    assert!(TAKEN.get().1 > before);
    drop(code);
    assert_eq!(TAKEN.get().1, before);
}

#[test]
fn kernels_that_cannot_run_are_refused() {
    let mut malformed = exponential("broken");
    malformed.arrays[0].written = false;
    let fault = Jit::new().compile(&[malformed]).err().expect("it stores to an array that it lists as read");
    assert!(fault.message().starts_with("the kernel `broken` is malformed"), "{fault}");

    let foreign = calling(CalleeCode::Cpp(Arc::new(CppFunction::default()))).kernel;
    assert_eq!(Jit::new().compile(&[foreign]).err().expect("it is C++").function(), Some("f"));
}

#[test]
fn listings_show_the_code_and_keep_names_in_comments() {
    let kernels = [exponential("two\nlines")];
    let clif = Jit::new().clif(&kernels).expect("it compiles");
    assert!(clif.starts_with("; two\\nlines: Cranelift") && clif.contains(" = fma "), "{clif}");
    for bits in WIDTHS {
        let jit = Jit::with_max_bits(bits);
        let used = jit.compile(&kernels).expect("it compiles").vector_bits().expect("the JIT says its width");
        let assembly = jit.assembly(&kernels).expect("it compiles");
        assert!(used <= bits && assembly.contains("ret"), "{assembly}");
        assert_eq!((assembly.contains("ymm"), assembly.contains("zmm")), (used == 256, used == 512), "{assembly}");
        assert!(!assembly.contains("(bad)"), "{assembly}");
    }
}

/// The headings of a kernel's functions in its listing.
fn functions(kernel: &Kernel) -> Vec<String> {
    let for_ranges = Kernel { usage: Usage { lists: false, ..kernel.usage }, ..kernel.clone() };
    let listing = Jit::new().assembly(&[for_ranges]).expect("it compiles");
    listing.lines().filter(|line| line.starts_with(&format!("; {}", kernel.name))).map(str::to_owned).collect()
}

#[test]
fn narrow_storage_host_functions_and_draws_leave_a_kernel_on_the_wide_emitter() {
    if Jit::new().compile(&[]).expect("nothing compiles").vector_bits() < Some(256) {
        return;
    }
    let narrow = Case::new("narrow", Usage::default(), |b| {
        let element = b.push(Op::Element);
        for (position, storage) in [Storage::F32, Storage::I32].into_iter().enumerate() {
            let old = b.load(&array(position, storage), element);
            let new = b.multiply(old, old);
            b.store(&array(position, storage), element, new);
        }
    });
    let drawing = |name: &str, constant: Option<f64>| {
        updating(name, |b, x| {
            let (mean, guard, key) = (constant.map_or(x, |it| b.constant(it)), b.constant(true), b.push(Op::Element));
            let count = b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, key] });
            b.cast(count, Type::Float)
        })
    };
    let host = calling(CalleeCode::Scalar(Arc::new(|call| Ok(call.arguments[0]))));
    for (case, count) in [(narrow, 1), (drawing("constant", Some(2.0)), 1), (drawing("own", None), 2), (host, 2)] {
        let functions = functions(&case.kernel);
        assert!(functions.len() == count && functions.iter().all(|it| it.contains("AVX")), "{functions:?}");
    }
}

#[test]
#[cfg(target_arch = "aarch64")]
fn a_long_loop_is_neon_code_that_loads_its_constants_and_calls_nothing() {
    let mut kernel = updating("long", |b, x| {
        (1..40).fold(b.math1(Math1::Exp, x), |sum, k| {
            let coefficient = b.constant(1.0 / (f64::from(k) + 0.1));
            b.fma(sum, x, coefficient)
        })
    })
    .kernel;
    kernel.usage = Usage { repeated: true, most_elements: 1000, ..kernel.usage };
    let assembly = Jit::new().assembly(&[kernel]).expect("it compiles");
    let body = assembly.split("\nblock").find(|block| block.contains("fmla")).expect("there is a vector loop");
    let count = |name| body.lines().filter(|line| line.split_whitespace().next() == Some(name)).count();
    assert!(count("fmla") >= 2 * 39, "two vectors are interleaved:\n{body}");
    assert_eq!(["bl", "blr", "dup", "movk"].map(count), [0; 4], "{body}");
}
