//! What columns are called in C++, and what their comments say.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use saltate_ir::{ArrayId, Op};
use saltate_plan::{Action, Column, Connect, Extent, PartId, Plan, Role, Rule, Sampling, Start};

use super::far_values;

/// A cache that has more inputs than this is not named after them.
const MAX_NAMED_INPUTS: usize = 3;

/// A column as a reader should meet it.
pub struct Label {
    pub name: String,
    pub comment: String,
}

/// A label for each column of a plan.
pub fn labels(plan: &Plan) -> Vec<Label> {
    let caches = inputs_of_caches(plan);
    let label = |(id, column): (usize, &Column)| {
        let (name, meaning) = match caches.get(&ArrayId::new(id)) {
            Some(inputs) => {
                let inputs: Vec<&str> = inputs.iter().map(|input| &*plan.columns[input.index()].name).collect();
                let meaning = format!("computed ahead from {}", inputs.join(", "));
                match inputs.len() {
                    0 => (column.name.clone(), "computed ahead".to_owned()),
                    1..=MAX_NAMED_INPUTS => (format!("from_{}", inputs.join("_")), meaning),
                    _ => (column.name.clone(), meaning),
                }
            }
            None => (column.name.clone(), meaning(plan, ArrayId::new(id))),
        };
        let extent = match column.extent {
            Extent::Each => "",
            Extent::Shared => ", one value",
            Extent::Sources => ", for each source",
            Extent::Targets => ", for each target",
            Extent::Candidates => ", for each candidate of a row",
        };
        let life = if column.role == Role::Setup { ", only during setup" } else { "" };
        Label { name, comment: format!("{meaning}{extent}{life}") }
    };
    plan.columns.iter().enumerate().map(label).collect()
}

/// The connection rules of a part, without its lists of pairs.
pub fn rules_of(plan: &Plan, part: PartId) -> impl Iterator<Item = &Rule> {
    plan.synapses(part).into_iter().flat_map(|synapses| &synapses.rules).filter_map(|connect| match connect {
        Connect::Rule(rule) => Some(rule),
        Connect::Pairs(_) => None,
    })
}

fn meaning(plan: &Plan, id: ArrayId) -> String {
    let column = plan.column(id);
    let rule = rules_of(plan, column.part).find(|rule| rule.columns().any(|it| it == id));
    match (&column.start, rule) {
        (Start::SourceIndex, _) => "the index of the source",
        (Start::TargetIndex, _) => "the index of the target",
        (Start::Count | Start::Outgoing | Start::Incoming, _) => "the number of synapses",
        (Start::MultisynapticIndex, _) => "the number of earlier synapses between the same cells",
        (_, Some(rule)) if id == rule.low => "the first candidate",
        (_, Some(rule)) if id == rule.high => "the end of the candidates",
        (_, Some(rule)) if rule.sampling == Sampling::Probability(id) => "the probability of a candidate",
        (_, Some(rule)) if rule.sampling == Sampling::Size(id) => "the size of the sample",
        _ if column.role == Role::Internal && column.name == far_values::COLUMN_NAME => {
            "computed for a sum in each step"
        }
        _ if column.unit.is_empty() => &column.name,
        _ => return format!("{} : {}", column.name, column.unit),
    }
    .to_owned()
}

/// Each column that holds what was hoisted out of a step, with the columns that it is computed from.
fn inputs_of_caches(plan: &Plan) -> FxHashMap<ArrayId, BTreeSet<ArrayId>> {
    let mut caches: FxHashMap<ArrayId, BTreeSet<ArrayId>> = FxHashMap::default();
    for action in &plan.refresh {
        let Action::Run { kernel, .. } = *action else { continue };
        let kernel = &plan.kernels[kernel];
        for inst in &kernel.insts {
            let Op::Store { array, value, .. } = inst.op else { continue };
            let (mut inputs, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::new(), vec![value]);
            while let Some(value) = pending.pop() {
                match kernel.inst(value).op {
                    Op::Load(input, _) => inputs.extend(caches.get(&input).cloned().unwrap_or([input].into())),
                    _ => pending.extend(kernel.operands(value).into_iter().filter(|&operand| seen.insert(operand))),
                }
            }
            if plan.columns[array.index()].role != Role::Variable {
                caches.insert(array, inputs);
            }
        }
    }
    caches
}
