//! The comparison of a program's results with the runtime's.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use saltate_ir::{Reference, Scalar, Target, Type};
use saltate_plan::{MonitorKind, Plan, Role};
use saltate_runtime::{Settings, Simulation};

/// The type, the shape and the bits of an array.
type Contents = (String, String, Vec<u64>);

fn read_npy(path: &Path) -> Contents {
    let bytes = fs::read(path).unwrap();
    assert_eq!(&bytes[..8], b"\x93NUMPY\x01\x00");
    let (header, values) = bytes[10..].split_at(usize::from(u16::from_le_bytes([bytes[8], bytes[9]])));
    let header = str::from_utf8(header).unwrap();
    let between = |from, to| header.split_once(from).unwrap().1.split_once(to).unwrap().0.to_owned();
    let descr = between("'descr': '", '\'');
    let cells = values.chunks(if descr == "|b1" { 1 } else { 8 });
    let bits = cells.map(|cell| cell.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte))).collect();
    (descr, between("'shape': (", ')'), bits)
}

/// `rows` is given for an array of two axes.
fn contents(ty: Type, rows_and_width: Option<[usize; 2]>, values: impl Iterator<Item = Scalar>) -> Contents {
    let bits: Vec<u64> = values.map(Scalar::to_bits).collect();
    let shape = rows_and_width.map_or(format!("{},", bits.len()), |[rows, width]| format!("{rows}, {width}"));
    (["|b1", "<i8", "<f8"][ty as usize].into(), shape, bits)
}

fn indices(values: impl Iterator<Item = u32>) -> Contents {
    contents(Type::Integer, None, values.map(|index| i64::from(index).into()))
}

fn floats(values: impl Iterator<Item = f64>) -> Contents {
    contents(Type::Float, None, values.map(Scalar::from))
}

/// What the Rust runtime gives: the unit and the contents of each result, by its path.
fn expected(plan: &Plan, seed: u64, steps: u64) -> BTreeMap<String, (String, Contents)> {
    let code = Reference.compile(&saltate_runtime::kernels(plan)).unwrap();
    let mut simulation = Simulation::new(Arc::new(plan.clone()), code.into(), Settings { seed, threads: 1 }).unwrap();
    simulation.advance_until(steps as f64 * plan.dt()).unwrap();
    let mut files = BTreeMap::new();
    let mut add =
        |folder: &str, name: &str, unit: &str, it| files.insert(format!("{folder}/{name}.npy"), (unit.into(), it));
    for (id, column) in plan.columns().filter(|(_, column)| column.role == Role::Variable) {
        let values = contents(column.storage.ty(), None, simulation.read_column(id).iter());
        add(&format!("{}/final", plan.parts[column.part].name), &column.name, &column.unit, values);
    }
    for (id, part) in &plan.parts {
        let (Some(synapses), folder) = (plan.synapses(id), &format!("{}/final", part.name)) else { continue };
        add(folder, "i", "1", indices(simulation.sources(id).map(|i| i - synapses.first_source)));
        add(folder, "j", "1", indices(simulation.targets(id).map(|j| j - synapses.first_target)));
    }
    for (id, monitor) in &plan.monitors {
        let (recorded, folder) = (simulation.recorded(id), &format!("{}/{}", monitor.name, monitor.folder()));
        let (mut times, mut shape) = (recorded.times.clone(), None);
        match monitor.kind {
            MonitorKind::State { .. } => shape = Some([times.len(), recorded.width]),
            MonitorKind::Event { .. } => {
                times = recorded.events().map(|(time, _)| time).collect();
                add(folder, "i", "1", indices(recorded.indices.iter().copied()));
            }
            MonitorKind::Rate { .. } => {
                add(folder, "rate", "hertz", contents(Type::Float, None, recorded.values[0].iter()));
            }
        }
        add(folder, "t", "second", floats(times.into_iter()));
        for ((name, column), values) in monitor.variables.iter().zip(&recorded.values) {
            add(folder, name, &plan.column(*column).unit, contents(values.ty(), shape, values.iter()));
        }
    }
    files
}

pub fn read_summary(out: &Path) -> serde_json::Value {
    serde_json::from_slice(&fs::read(out.join("run.json")).unwrap()).unwrap()
}

/// Panics unless a folder has just the files that the runtime's results make, with the same bits.
pub fn assert_results(out: &Path, plan: &Plan, seed: u64, steps: u64) {
    let (summary, expected) = (read_summary(out), expected(plan, seed, steps));
    assert_eq!([&summary["format"], &summary["seed"], &summary["steps"]], [1, seed, steps]);
    let mut listed: Vec<&String> = summary["units"].as_object().unwrap().keys().collect();
    listed.sort();
    assert_eq!(listed, expected.keys().collect::<Vec<_>>());
    for (path, (unit, wanted)) in &expected {
        assert!(read_npy(&out.join(path)) == *wanted, "`{path}` differs");
        assert_eq!(summary["units"][path], *unit);
    }
}
