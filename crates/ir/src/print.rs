//! The text form of a kernel.

use std::fmt;

use rustc_hash::FxHashMap;

use crate::{Access, ArrayId, Kernel, Note, Op, Unary, Value};

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "kernel {}", self.name.escape_debug())?;
        for used in &self.arrays {
            let mode = match (used.read, used.written) {
                (true, true) => "inout",
                (true, false) => "in",
                (false, _) => "out",
            };
            let access = match used.access {
                Access::Element => "[element]",
                Access::Shared => "",
                Access::Indexed => "[..]",
            };
            writeln!(f, "    {mode} {}: {}{access}", used.decl.name.escape_debug(), used.decl.storage)?;
        }
        let mut notes: FxHashMap<Value, Vec<&Note>> = FxHashMap::default();
        self.notes.iter().for_each(|note| notes.entry(note.value).or_default().push(note));
        for (value, inst) in self.values() {
            match value.index() {
                at if at == self.body_start => writeln!(f, "  for each element:")?,
                0 => writeln!(f, "  once:")?,
                _ => {}
            }
            match inst.op {
                Op::Store { array, index, value } => write!(f, "    {}[{index}] = {value}", self.array_name(array))?,
                _ => write!(f, "    {value}: {} = {}", inst.ty, self.expression(value))?,
            }
            for note in notes.get(&value).into_iter().flatten() {
                write!(f, "  # {}", note.text.escape_debug())?;
            }
            writeln!(f)?;
        }
        self.selection.map_or(Ok(()), |selection| writeln!(f, "    select element if {selection}"))
    }
}

impl Kernel {
    fn array_name(&self, array: ArrayId) -> String {
        self.slot(array).map_or("?".into(), |slot| self.arrays[slot].decl.name.escape_debug().to_string())
    }

    fn expression(&self, value: Value) -> String {
        let name = match self.inst(value).op {
            Op::Constant(constant) => return constant.to_string(),
            Op::Load(array, index) => return format!("{}[{index}]", self.array_name(array)),
            Op::Lookup(table, index) => {
                return format!("table {}[{index}]", self.tables[table.index()].name.escape_debug());
            }
            Op::Unary(Unary::ShiftLeft(by), a) => return format!("{a} << {by}"),
            Op::Unary(Unary::ShiftRight(by), a) => return format!("{a} >> {by}"),
            Op::Call(call) => format!("call {}", self.calls[call.index()].callee.name.escape_debug()),
            Op::Unary(op, _) => snake_case(op),
            Op::Binary(op, ..) => snake_case(op),
            Op::Compare(op, ..) => snake_case(op),
            Op::Math1(function, _) => snake_case(function),
            Op::Math2(function, ..) => snake_case(function),
            Op::Rare { function, .. } => format!("guarded {}", snake_case(function)),
            Op::Fma(..) => "fma".into(),
            Op::Select(..) => "select".into(),
            op @ (Op::Element | Op::Step | Op::Seed | Op::Store { .. }) => return snake_case(op),
        };
        let operands: Vec<String> = self.operands(value).iter().map(Value::to_string).collect();
        format!("{name} {}", operands.join(", "))
    }
}

fn snake_case(variant: impl fmt::Debug) -> String {
    let mut name = String::new();
    for letter in format!("{variant:?}").chars() {
        if letter.is_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_lowercase());
    }
    name
}
