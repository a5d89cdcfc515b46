//! Storages, windows, indices, tables and selections.

use std::sync::Arc;

use fastrand::Rng;
use saltate_ir::{Binary, Builder, Comparison, Math1, Op, Storage, Table, Target, Type, Unary, Usage, Value};

use crate::column::{STORAGES, awkward};
use crate::{Case, Column, Run, Span, agree, array};

fn case(name: &str, build: impl Fn(&mut Builder, Value)) -> Case {
    let build = |builder: &mut Builder| {
        let element = builder.push(Op::Element);
        build(builder, element);
    };
    Case::new(name, Usage::default(), build).with_assorted_runs()
}

/// A value that depends on both operands and on their order.
fn mix(b: &mut Builder, old: Value, new: Value) -> Value {
    if b.ty(old) == Type::Boolean {
        let flipped = b.unary(Unary::Not, old);
        return b.select(new, flipped, old);
    }
    b.subtract(new, old)
}

fn storage_cases(storage: Storage) -> [Case; 5] {
    let wide = Storage::of(storage.ty());
    let mut narrowing = case(&format!("{storage} rounds what it stores"), |b, element| {
        let value = b.load(&array(0, wide), element);
        b.store(&array(1, storage), element, value);
        let again = b.load(&array(1, storage), element);
        b.store(&array(2, wide), element, again);
    });
    let values = awkward(storage.ty());
    let columns = [wide, storage, wide].map(|storage| Column::new(storage, values.clone()));
    narrowing.runs.push(Run::new(columns.to_vec(), Span::Range(0..values.len())));
    let update = case(&format!("{storage} is updated in place"), |b, element| {
        let zero = b.constant(0);
        let (old, shared) = (b.load(&array(0, storage), element), b.load(&array(2, storage), zero));
        let new = mix(b, old, shared);
        b.store(&array(0, storage), element, new);
    });
    let gather = case(&format!("{storage} is gathered, also out of range"), |b, element| {
        for (k, indices) in [Storage::I64, Storage::U32, Storage::I32].into_iter().enumerate() {
            let index = b.load(&array(1 + k, indices), element);
            let value = b.load(&array(0, storage), index);
            b.store(&array(4 + k, wide), element, value);
        }
    });
    let scatter = case(&format!("{storage} is scattered, with repeats"), |b, element| {
        let (index, weight) = (b.load(&array(0, Storage::I32), element), b.load(&array(1, wide), element));
        let old = b.load(&array(2, storage), index);
        let new = mix(b, old, weight);
        b.store(&array(2, storage), index, new);
    });
    let total = case(&format!("{storage} holds a running total"), |b, element| {
        let zero = b.constant(0);
        let (old, term) = (b.load(&array(0, storage), zero), b.load(&array(1, wide), element));
        let new = mix(b, old, term);
        b.store(&array(0, storage), zero, new);
        b.store(&array(2, wide), element, old);
    });
    [narrowing, update, gather, scatter, total]
}

fn aliasing_cases() -> [Case; 3] {
    let float = |position| array(position, Storage::F64);
    let neighbour = case("an element sees the store of the one before", |b, element| {
        let one = b.constant(1);
        let before = b.subtract(element, one);
        let (previous, own) = (b.load(&float(0), before), b.load(&float(0), element));
        let new = b.binary(Binary::Min, previous, own);
        b.store(&float(0), element, new);
    });
    let both_sides = case("two indices reach one array", |b, element| {
        let [i, j] = [0, 1].map(|position| b.load(&array(position, Storage::U32), element));
        for (from, to) in [(i, j), (j, i), (i, i)] {
            let (x, y) = (b.load(&float(2), from), b.load(&float(2), to));
            let new = b.subtract(y, x);
            b.store(&float(2), to, new);
            b.store(&float(3), element, x);
        }
    });
    let plastic = case("a synapse decays, adds to its target, and learns from it", |b, element| {
        let (j, trace) = (b.load(&array(0, Storage::U32), element), b.load(&float(1), element));
        let decayed = b.math1(Math1::Exp, trace);
        let (weight, old) = (b.load(&float(2), element), b.load(&float(3), j));
        let new = b.add(old, weight);
        b.store(&float(3), j, new);
        let learned = b.fma(decayed, trace, weight);
        b.store(&float(2), element, learned);
        b.store(&float(1), element, decayed);
        let seen = b.multiply(new, decayed);
        b.store(&float(4), element, seen);
    });
    [neighbour, both_sides, plastic]
}

/// One index in three arrays, whose windows are equal, overlap or lie apart. It passes the ends of each.
fn shared_index_cases() -> [Case; 2] {
    let storages = [Storage::F64, Storage::Bool, Storage::F32];
    [false, true].map(|stores_twice| {
        let mut case = case(&format!("an index is shared (two stores: {stores_twice})"), |b, element| {
            let (index, zero) = (b.load(&array(3, Storage::I64), element), b.constant(0));
            let [old, is_open, term] = [0, 1, 2].map(|position| b.load(&array(position, storages[position]), index));
            let sum = b.add(old, term);
            if stores_twice {
                b.store(&array(0, Storage::F64), zero, term);
            }
            let new = b.select(is_open, sum, old);
            b.store(&array(0, Storage::F64), index, new);
        });
        let rng = &mut Rng::with_seed(1);
        for windows in [[0..9, 0..9, 0..9], [4..12, 0..20, 2..10], [0..3, 5..9, 11..12]] {
            let indices = Column::new(Storage::I64, (-2..22).chain([i64::MIN, i64::MAX]));
            let columns = (windows.into_iter().zip(storages)).map(|(window, storage)| {
                let mut column = Column::new(storage, window.clone().map(|_| f64::from(rng.u8(..3))));
                column.first = window.start;
                column
            });
            case.runs.push(Run::new(columns.chain([indices]).collect(), Span::Range(0..26)));
        }
        case
    })
}

fn selection_cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (name, limit) in [("few", 3.3), ("half", 0.5), ("most", -2.3)] {
        cases.push(case(&format!("{name} are selected"), |b, element| {
            let (old, limit) = (b.load(&array(0, Storage::F64), element), b.constant(limit));
            let new = b.negate(old);
            b.store(&array(0, Storage::F64), element, new);
            let above = b.compare(Comparison::Less, limit, old);
            b.select_elements(above);
        }));
    }
    for all in [false, true] {
        cases.push(case(&format!("the selection is always {all}"), |b, _| {
            let all = b.constant(all);
            b.select_elements(all);
        }));
    }
    // A target may use narrower vectors for few elements, and must not select the lanes that those lack.
    for most_elements in [1, 2, 4, 8] {
        let negated = |b: &mut Builder| {
            let element = b.push(Op::Element);
            let flag = b.load(&array(0, Storage::Bool), element);
            let negated = b.unary(Unary::Not, flag);
            b.select_elements(negated);
        };
        let usage = Usage { most_elements, ..Usage::default() };
        cases
            .push(Case::new(&format!("a negation selects among {most_elements}"), usage, negated).with_assorted_runs());
    }
    for shared in [false, true] {
        cases.push(case(&format!("the selection is loaded (shared: {shared})"), |b, element| {
            let index = if shared { b.constant(0) } else { element };
            let flag = b.load(&array(0, Storage::Bool), index);
            b.select_elements(flag);
        }));
    }
    cases
}

/// What a target with masks can do in one instruction: an update of some lanes, and a comparison in some.
fn masked_cases() -> Vec<Case> {
    type Update = fn(&mut Builder, [Value; 3]) -> Value;
    let updates: [Update; 8] = [
        |b, [old, x, _]| b.add(old, x),
        |b, [old, x, _]| b.subtract(old, x),
        |b, [old, x, _]| b.subtract(x, old),
        |b, [old, _, shared]| b.multiply(shared, old),
        |b, [old, x, shared]| b.fma(old, shared, x),
        |b, [old, x, shared]| b.fma(x, old, shared),
        |b, [old, x, shared]| b.fma(shared, x, old),
        |b, [old, ..]| b.fma(old, old, old),
    ];
    let float = |position| array(position, Storage::F64);
    let mut cases = Vec::new();
    for (number, update) in updates.into_iter().enumerate() {
        cases.push(case(&format!("update {number} acts where a flag is set"), |b, element| {
            let zero = b.constant(0);
            let flag = b.load(&array(3, Storage::Bool), if number % 3 == 2 { zero } else { element });
            let values = [b.load(&float(0), element), b.load(&float(1), element), b.load(&float(2), zero)];
            let updated = update(b, values);
            let new = b.select(flag, updated, values[0]);
            b.store(&float(number % 2 * 4), element, new);
            // In half of the cases, the old value outlives the update.
            let is_less = b.compare(Comparison::Less, values[number / 4], new);
            let both = b.binary(Binary::And, flag, is_less);
            b.select_elements(both);
        }));
    }
    cases
}

fn other_cases() -> [Case; 3] {
    let nothing = case("nothing is done", |_, _| {});
    let context = case("the element, the step and the seed are stored", |b, element| {
        for (position, value) in [element, b.push(Op::Step), b.push(Op::Seed)].into_iter().enumerate() {
            let float = b.cast(value, Type::Float);
            b.store(&array(position, Storage::I64), element, value);
            b.store(&array(3 + position, Storage::F64), element, float);
        }
    });
    let tables = case("tables are looked up, also out of range", |b, element| {
        let zero = b.constant(0);
        let (each, shared) = (b.load(&array(0, Storage::I64), element), b.load(&array(1, Storage::I64), zero));
        for (k, (len, index)) in [(1, each), (23, each), (23, shared), (300, element)].into_iter().enumerate() {
            let values = (0..len).map(|at| f64::from(at) / 7.0 - 1.0).collect();
            let value = b.lookup(&Arc::new(Table { name: format!("table{k}"), values }), index);
            b.store(&array(2 + k, Storage::F64), element, value);
        }
    });
    [nothing, context, tables]
}

/// Loads, stores, lookups and selections act as in one loop over the elements, and touch nothing else.
pub fn every_way_to_reach_an_array_agrees(target: &dyn Target) {
    let mut cases: Vec<Case> = STORAGES.into_iter().flat_map(storage_cases).collect();
    cases.extend(aliasing_cases().into_iter().chain(shared_index_cases()));
    cases.extend(selection_cases().into_iter().chain(masked_cases()).chain(other_cases()));
    agree(target, &cases);
}
