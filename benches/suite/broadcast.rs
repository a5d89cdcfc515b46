//! `a*b` on a million elements that lie in various ways, and its reductions, beside ndarray's own.

use divan::{Bencher, black_box};
use ndarray::{Array2, ArrayView2, Zip, s};
use saltate::kernel::Reduction;
use saltate::{Kernel, Target};

const SIDE: usize = 1000;
const LAYOUTS: [&str; 6] = ["contiguous", "row", "column", "gaps", "transposed", "short rows"];

fn product() -> Kernel {
    Kernel::builder().input("a", "1").input("b", "1").expression("a*b").compile(Target::Jit).unwrap()
}

fn table(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(row, column)| (row + 2 * column) as f64 / 1000.0)
}

/// Calls `time` with a contiguous `a`, a `b` in some layout, and an array for the result.
fn with_layout(layout: &str, time: impl FnOnce(ArrayView2<'_, f64>, ArrayView2<'_, f64>, Array2<f64>)) {
    let a = if layout == "short rows" { table(SIDE * SIDE / 4, 4) } else { table(SIDE, SIDE) };
    let (square, wide) = (table(SIDE, SIDE), table(SIDE, 2 * SIDE));
    let b = match layout {
        "row" => square.slice(s![..1, ..]),
        "column" => square.slice(s![.., ..1]),
        "gaps" => wide.slice(s![.., ..;2]),
        "transposed" => square.t(),
        "short rows" => square.slice(s![..1, ..4]),
        _ => square.view(),
    };
    time(a.view(), b, a.clone());
}

#[divan::bench(args = LAYOUTS)]
fn saltate(bencher: Bencher, layout: &str) {
    with_layout(layout, |a, b, mut result| {
        let call = product().broadcast().with("a", a).unwrap().with("b", b).unwrap();
        let mut call = call.with_result(&mut result).unwrap();
        bencher.counter(a.len()).bench_local(|| call.run().unwrap().len());
        drop(call);
        assert_eq!(result, &a * &b);
    });
}

#[divan::bench(args = LAYOUTS)]
fn ndarray_zip(bencher: Bencher, layout: &str) {
    with_layout(layout, |a, b, mut result| {
        bencher.counter(a.len()).bench_local(|| {
            Zip::from(black_box(&mut result)).and(a).and_broadcast(b).for_each(|result, a, b| *result = a * b);
        });
    });
}

#[divan::bench(args = [Reduction::Sum, Reduction::Max, Reduction::All])]
fn saltate_reduced(bencher: Bencher, reduction: Reduction) {
    let a = table(SIDE, SIDE) + 1.0;
    let mut call = product().broadcast().with("a", &a).unwrap().with("b", &a).unwrap();
    bencher.counter(a.len()).bench_local(|| call.reduce(reduction).unwrap());
}

/// The sum alone, of an array that is finished.
#[divan::bench]
fn ndarray_sum(bencher: Bencher) {
    let a = table(SIDE, SIDE);
    bencher.counter(a.len()).bench_local(|| black_box(&a).sum());
}
