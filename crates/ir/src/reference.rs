//! The meaning of a kernel: one element after another, one instruction after another.

use crate::{Call, CallSite, CalleeCode, Code, Fault, Kernel, Op, Scalar, ScalarCall, Target, Value};

/// The slowest and plainest target. The others must give its bits, NaNs apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reference;

impl Target for Reference {
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
        Ok(Box::new(Kernels(kernels.to_vec())))
    }
}

struct Kernels(Vec<Kernel>);

impl Code for Kernels {
    fn run(&self, kernel: usize, mut call: Call<'_, '_>) -> Result<(), Fault> {
        let kernel = self.0.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        call.check(&kernel.arrays)?;
        let mut values = Vec::with_capacity(kernel.insts.len());
        for element in call.elements.clone().iter() {
            values.truncate(kernel.body_start);
            for inst in &kernel.insts[values.len()..] {
                values.push(evaluate(kernel, inst.op, &values, element, &mut call)?);
            }
            if kernel.selection.is_some_and(|selection| values[selection.index()].to_bool()) {
                call.selected.push(element as u32);
            }
        }
        Ok(())
    }
}

fn evaluate(
    kernel: &Kernel,
    op: Op,
    values: &[Scalar],
    element: usize,
    call: &mut Call<'_, '_>,
) -> Result<Scalar, Fault> {
    let get = |value: Value| values[value.index()];
    let result = match op {
        Op::Element => Some(Scalar::Integer(element as i64)),
        Op::Step => Some(call.step.into()),
        Op::Seed => Some(Scalar::Integer(call.seed as i64)),
        Op::Load(array, index) => call.arrays[array.index()].get(get(index).to_i64()),
        Op::Store { array, index, value } => {
            call.arrays[array.index()].set(get(index).to_i64(), get(value)).map(|()| get(value))
        }
        Op::Lookup(table, index) => Some(kernel.tables[table.index()].get(get(index).to_i64()).into()),
        Op::Call(site) => {
            let CallSite { callee, arguments } = &kernel.calls[site.index()];
            let CalleeCode::Scalar(function) = &callee.code else {
                return Err(Fault::in_function(&callee.name, format!("`{}` is not a scalar function", callee.name)));
            };
            let arguments: Vec<Scalar> = arguments.iter().copied().map(get).collect();
            Some(Fault::catch(&callee.name, || function(ScalarCall::new(&arguments, element)))?.cast(callee.result))
        }
        pure => pure.evaluate(|value| Some(get(value))),
    };
    result.ok_or_else(|| Fault::new("the kernel does not fit its arrays"))
}
