//! From a builder to a kernel: dead code and dead stores are eliminated, and loop-invariant values move to the prologue.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{
    Access, ArrayId, ArrayUse, Builder, CallId, CallSite, Inst, Kernel, Note, Op, Scalar, TableId, Usage, Value,
};

impl Builder {
    /// The kernel: the stores, the selection and the stateful calls, with what they need.
    pub fn finish(self, name: &str, usage: Usage) -> Kernel {
        let live = self.live_values();
        let uniform = self.uniform_values(&live);
        let (mut order, body): (Vec<Value>, Vec<Value>) = live.iter().partition(|value| uniform[value.index()]);
        let body_start = order.len();
        order.extend(body);

        let mut positions = vec![None; self.len()];
        for (position, value) in order.iter().enumerate() {
            positions[value.index()] = Some(Value::new(position));
        }
        let new = |value: Value| positions[value.index()].expect("the operands of a live value are live");
        let (mut calls, mut tables, mut table_ids) = (Vec::new(), Vec::new(), FxHashMap::default());
        let mut renumber = |op: Op| match op.map(new) {
            Op::Call(call) => {
                let CallSite { callee, arguments } = &self.calls[call.index()];
                calls
                    .push(CallSite { callee: callee.clone(), arguments: arguments.iter().copied().map(new).collect() });
                Op::Call(CallId::new(calls.len() - 1))
            }
            Op::Lookup(table, index) => {
                let table = table_ids.entry(table).or_insert_with(|| {
                    tables.push(self.tables[table.index()].clone());
                    TableId::new(tables.len() - 1)
                });
                Op::Lookup(*table, index)
            }
            op => op,
        };
        let insts = order.iter().map(|&value| Inst { op: renumber(self.op(value)), ty: self.ty(value) }).collect();

        let (arrays, selection) = (self.array_uses(&live), self.selection.map(new));
        let mut seen_notes = FxHashSet::default();
        // A store that is overwritten goes, but the code of its value may stay.
        let place = |note: &Note| match (positions[note.value.index()], self.op(note.value)) {
            (None, Op::Store { array, value, .. }) => {
                let name = Some(self.arrays[&array].name.clone());
                Some(Note { value: positions[value.index()]?, name, text: note.text.clone() })
            }
            (position, _) => Some(Note { value: position?, ..note.clone() }),
        };
        let notes = (self.notes.iter())
            .filter_map(place)
            .filter(|note| seen_notes.insert((note.value, note.text.clone())))
            .collect();
        let kernel =
            Kernel { name: name.to_owned(), insts, body_start, selection, arrays, tables, calls, notes, usage };
        debug_assert_eq!(crate::verify(&kernel), Ok(()), "{kernel}");
        kernel
    }

    fn live_values(&self) -> Vec<Value> {
        let mut needed = vec![self.verbatim; self.len()];
        if let Some(selection) = self.selection {
            needed[selection.index()] = true;
        }
        // For each array, the index of the next store if no load comes first. An earlier store to that index is dead.
        let mut overwritten: FxHashMap<ArrayId, Value> = FxHashMap::default();
        for value in (0..self.len()).rev().map(Value::new) {
            needed[value.index()] |= match self.op(value) {
                Op::Store { array, index, .. } => overwritten.insert(array, index) != Some(index),
                Op::Call(call) => self.calls[call.index()].callee.stateful,
                _ => false,
            };
            if needed[value.index()] {
                self.operands(value).iter().for_each(|operand| needed[operand.index()] = true);
                if let Op::Load(array, _) = self.op(value) {
                    overwritten.remove(&array);
                }
            }
        }
        (0..self.len()).filter(|&index| needed[index]).map(Value::new).collect()
    }

    fn uniform_values(&self, live: &[Value]) -> Vec<bool> {
        let stored = |&value| if let Op::Store { array, .. } = self.op(value) { Some(array) } else { None };
        let written: FxHashSet<ArrayId> = live.iter().filter_map(stored).collect();
        let mut uniform = vec![false; self.len()];
        for &value in live {
            uniform[value.index()] = !self.rate(value).per_element
                && !matches!(self.op(value), Op::Load(array, _) if written.contains(&array))
                && self.operands(value).iter().all(|operand| uniform[operand.index()]);
        }
        uniform
    }

    fn array_uses(&self, live: &[Value]) -> Vec<ArrayUse> {
        let mut uses: BTreeMap<ArrayId, ArrayUse> = BTreeMap::new();
        for &value in live {
            let (array, index, stores) = match self.op(value) {
                Op::Load(array, index) => (array, index, false),
                Op::Store { array, index, .. } => (array, index, true),
                _ => continue,
            };
            let access = match self.op(index) {
                Op::Element => Access::Element,
                Op::Constant(Scalar::Integer(0)) => Access::Shared,
                _ => Access::Indexed,
            };
            let unused = || ArrayUse { decl: self.arrays[&array].clone(), access, read: false, written: false };
            let used = uses.entry(array).or_insert_with(unused);
            used.access = if used.access == access { access } else { Access::Indexed };
            used.read |= !stores;
            used.written |= stores;
        }
        uses.into_values().collect()
    }
}
