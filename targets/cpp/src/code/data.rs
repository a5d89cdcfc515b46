//! Lists of numbers that never change: tables, start values, given spikes and pairs.

use std::sync::Arc;

use saltate_ir::{Scalar, Storage, Table};

use super::names::Names;
use super::text::{Writer, cell_type, literal};

/// A longer list goes into a file of its own, where files can be had: compilers are slow to read numbers.
const LONGEST_LISTED: usize = 256;

/// The length of the header of our `.npy` files.
const NPY_HEADER: usize = 128;

/// Paths with their contents.
type Files = Vec<(String, Vec<u8>)>;

struct List {
    name: String,
    storage: Storage,
    /// The values, little-endian. There is at least one.
    bytes: Vec<u8>,
}

pub struct Data {
    namespace: String,
    names: Names,
    lists: Vec<List>,
    tables: Vec<(Arc<Table>, String)>,
}

impl Data {
    pub fn new(outer: &str) -> Self {
        Self { namespace: format!("{outer}::data"), names: Names::for_files(), lists: Vec::new(), tables: Vec::new() }
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    /// An array with these values, or `nullptr` if there are none.
    pub fn list(&mut self, name: &str, storage: Storage, values: impl Iterator<Item = Scalar>) -> String {
        let mut bytes = Vec::new();
        for value in values {
            let bits = match storage {
                Storage::F32 => (value.to_f64() as f32).to_bits().into(),
                _ => value.cast(storage.ty()).to_bits(),
            };
            bytes.extend_from_slice(&bits.to_le_bytes()[..storage.bytes()]);
        }
        if bytes.is_empty() {
            return "nullptr".into();
        }
        let name = self.names.fresh(name);
        let path = format!("{}::{name}", self.namespace);
        self.lists.push(List { name, storage, bytes });
        path
    }

    /// The array of a table, which is defined once however often it is asked for.
    pub fn table(&mut self, table: &Arc<Table>) -> String {
        if let Some((_, path)) = self.tables.iter().find(|(known, _)| is_same_table(known, table)) {
            return path.clone();
        }
        let path = self.list(&table.name, Storage::F64, table.values.iter().map(|&value| value.into()));
        self.tables.push((table.clone(), path.clone()));
        path
    }

    /// The arrays, defined in place.
    pub fn write_inline(&self, out: &mut Writer) {
        self.write(out, |list, out| list.write("static const", out));
    }

    /// The arrays, declared for [`source`](Self::source) to define.
    pub fn write_declarations(&self, out: &mut Writer) {
        self.write(out, |list, out| match list.is_listed() {
            true => out.line(format!("extern const {};", list.declarator())),
            false => out.line(format!("extern const {} SALTATE_EMBEDDED({});", list.declarator(), list.name)),
        });
    }

    /// The text of `data.cpp` and the files that it takes in, if there are any arrays.
    pub fn source(&self) -> Option<(String, Files)> {
        let (mut out, mut files) = (Writer::default(), Vec::new());
        out.lines("// The numbers that the model was given. Long lists are taken from `data/` when this is compiled.");
        out.line("#include \"shared.hpp\"");
        self.write(&mut out, |list, out| {
            if list.is_listed() {
                return list.write("const", out);
            }
            let path = format!("data/{}.npy", list.name);
            out.line(format!("SALTATE_EMBED({}, \"{path}\", {NPY_HEADER}, {});", list.name, list.bytes.len()));
            files.push((path, list.npy()));
        });
        (!self.lists.is_empty()).then(|| (out.finish(), files))
    }

    fn write(&self, out: &mut Writer, mut each: impl FnMut(&List, &mut Writer)) {
        if !self.lists.is_empty() {
            let mut inside = Writer::default();
            self.lists.iter().for_each(|list| each(list, &mut inside));
            out.namespace(&self.namespace, &inside.finish());
        }
    }
}

/// Unlike `==`, this takes a NaN for itself and keeps the zeros apart.
pub fn is_same_table(a: &Arc<Table>, b: &Arc<Table>) -> bool {
    let bits = |value: &f64| value.to_bits();
    Arc::ptr_eq(a, b) || a.name == b.name && a.values.iter().map(bits).eq(b.values.iter().map(bits))
}

impl List {
    fn len(&self) -> usize {
        self.bytes.len() / self.storage.bytes()
    }

    fn is_listed(&self) -> bool {
        self.len() <= LONGEST_LISTED
    }

    fn declarator(&self) -> String {
        format!("{} {}[{}]", cell_type(self.storage), self.name, self.len())
    }

    fn write(&self, qualifiers: &str, out: &mut Writer) {
        out.open(format!("{qualifiers} {} =", self.declarator()));
        out.list(self.bytes.chunks(self.storage.bytes()).map(|cell| {
            let bits = cell.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            literal(match self.storage {
                Storage::F64 => f64::from_bits(bits).into(),
                Storage::F32 => f64::from(f32::from_bits(bits as u32)).into(),
                Storage::I32 => i64::from(bits as i32).into(),
                Storage::I64 | Storage::U32 => (bits as i64).into(),
                Storage::Bool => (bits != 0).into(),
            })
        }));
        out.close_with("};");
    }

    fn npy(&self) -> Vec<u8> {
        let descr = match self.storage {
            Storage::F64 => "<f8",
            Storage::F32 => "<f4",
            Storage::I64 => "<i8",
            Storage::I32 => "<i4",
            Storage::U32 => "<u4",
            Storage::Bool => "|b1",
        };
        let mut file = b"\x93NUMPY\x01\x00".to_vec();
        file.extend((NPY_HEADER as u16 - 10).to_le_bytes());
        file.extend(format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({},), }}", self.len()).bytes());
        file.resize(NPY_HEADER - 1, b' ');
        file.push(b'\n');
        file.extend(&self.bytes);
        file
    }
}
