//! Kernels in a shared library, which makes the toolchain a [`Target`]. `support/library.hpp` is the other side.

use std::ffi::{CStr, c_char, c_void};
use std::ptr;

use libloading::Library;
use saltate_ir::{Access, Array, ArrayUse, Call, Cells, Code, Elements, Fault, Kernel, Target, with_cells};

use crate::Toolchain;
use crate::code::{Form, Loop, Names, Place, Scope, Shared, Writer, cell_type};
use crate::sources::{LIBRARY_SUPPORT, Sources};
use crate::toolchain::Product;

/// `saltate::Lent`.
#[repr(C)]
struct Lent {
    values: *mut c_void,
    first: usize,
    last: usize,
}

/// `saltate::Request`.
#[repr(C)]
struct Request {
    arrays: *const Lent,
    /// Null for the range from `begin` up to `end`; otherwise those are positions in this list.
    elements: *const u32,
    begin: i64,
    end: i64,
    step: i64,
    seed: i64,
    selected: *mut u32,
    failed_function: *const c_char,
    failure: [u8; 256],
}

/// Returns the number of selected elements, or -1 if a user's function threw.
type Entry = unsafe extern "C" fn(*mut Request) -> i64;

struct Loaded {
    entry: Entry,
    arrays: Vec<ArrayUse>,
    selects: bool,
}

struct Kernels {
    kernels: Vec<Loaded>,
    _library: Library,
}

/// The arrays of the call in progress, kept to save allocations.
#[derive(Default)]
struct LentArrays(Vec<Lent>);

#[expect(unsafe_code)]
// SAFETY: its pointers are written before each call, and followed only during it.
unsafe impl Send for LentArrays {}
#[expect(unsafe_code)]
// SAFETY: nothing can be done with a shared reference to it.
unsafe impl Sync for LentArrays {}

impl Target for Toolchain {
    #[expect(unsafe_code)]
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
        let (mut sources, mut shared) = (Sources::new(LIBRARY_SUPPORT), Shared::new("saltate"));
        sources.add_generated("model/none.cpp", String::new());
        for (number, kernel) in kernels.iter().enumerate() {
            sources.add_generated(&format!("model/kernel_{number}.cpp"), source(kernel, number, &mut shared)?);
        }
        sources.add_shared(&shared)?;
        let (entry, mut path) = self.make(&sources, Product::Library)?;

        // One file is loaded only once, but each `Code` is to have its own copy of what the user's text keeps.
        let private = if sources.user.is_empty() { None } else { Some(entry.scratch()?) };
        if let Some(folder) = &private {
            let copy = folder.path().join("kernels");
            std::fs::copy(&path, &copy).map_err(|error| Fault::new(format!("cannot copy the C++ kernels: {error}")))?;
            path = copy;
        }
        let unloadable = |error: libloading::Error| {
            let cause = std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            Fault::new(format!("cannot load the C++ kernels\n{cause}"))
        };
        // SAFETY: the library is our text, which has no initialisers, and C++ that the user vouches for.
        let library = unsafe { Library::new(&path) }.map_err(unloadable)?;
        let load = |(number, kernel): (usize, &Kernel)| {
            // SAFETY: `source` gave the symbol this type, and the library is kept for as long as the pointer is.
            let entry = *unsafe { library.get::<Entry>(&*entry_name(number)) }.map_err(unloadable)?;
            Ok(Loaded { entry, arrays: kernel.arrays.clone(), selects: kernel.selection.is_some() })
        };
        let kernels = kernels.iter().enumerate().map(load).collect::<Result<_, Fault>>()?;
        Ok(Box::new(Kernels { kernels, _library: library }))
    }
}

impl Code for Kernels {
    #[expect(unsafe_code)]
    fn run(&self, kernel: usize, call: Call<'_, '_>) -> Result<(), Fault> {
        let kernel = self.kernels.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        call.check(&kernel.arrays)?;
        let LentArrays(lent) = call.scratch.get();
        lent.clear();
        lent.extend(kernel.arrays.iter().map(|used| lend(&mut call.arrays[used.decl.id.index()], used.access)));
        if kernel.selects {
            call.selected.try_reserve(call.elements.len()).map_err(|_| Fault::new("there is too little memory"))?;
        }
        let (elements, bounds) = match call.elements {
            Elements::Range(range) => (ptr::null(), range),
            Elements::List(list) => (list.as_ptr(), 0..list.len()),
        };
        let mut request = Request {
            arrays: lent.as_ptr(),
            elements,
            begin: bounds.start as i64,
            end: bounds.end as i64,
            step: call.step,
            seed: call.seed as i64,
            selected: call.selected.spare_capacity_mut().as_mut_ptr().cast(),
            failed_function: ptr::null(),
            failure: [0; 256],
        };
        // SAFETY: the check shows that each array has its storage, may be written if it is, and holds every element
        // at which it is reached directly. Computed indices are clamped to it. `selected` has room for every element,
        // and the entry catches all that a user's function throws.
        let Ok(found) = usize::try_from(unsafe { (kernel.entry)(&raw mut request) }) else {
            // SAFETY: on failure this points to a string literal of the library's.
            let function = unsafe { CStr::from_ptr(request.failed_function) }.to_string_lossy();
            let reason = CStr::from_bytes_until_nul(&request.failure).unwrap_or_default().to_string_lossy();
            return Err(Fault::in_function(&function, format!("`{function}` failed: {reason}")));
        };
        // SAFETY: the kernel wrote this many elements into the spare capacity.
        unsafe { call.selected.set_len(call.selected.len() + found) };
        Ok(())
    }
}

/// Unless it is reached at computed indices, the pointer is where index 0 is, or would be.
fn lend(array: &mut Array<'_>, access: Access) -> Lent {
    let shift = match access {
        Access::Element => array.first.wrapping_neg(),
        Access::Shared => array.position(0),
        Access::Indexed => 0,
    };
    let (first, last) = (array.first, array.len() - 1);
    let values = with_cells!(&mut array.data, cells => match cells {
        Cells::Write(values) => values.as_mut_ptr().wrapping_add(shift).cast(),
        cells => cells.as_slice().as_ptr().cast_mut().wrapping_add(shift).cast(),
    });
    Lent { values, first, last }
}

fn entry_name(number: usize) -> String {
    format!("saltate_kernel_{number}")
}

fn source(kernel: &Kernel, number: usize, shared: &mut Shared) -> Result<String, Fault> {
    let Kernel { usage, .. } = kernel;
    let mut out = Writer::default();
    out.lines("#include \"../saltate/library.hpp\"\n#include \"shared.hpp\"\n\nSALTATE_EXACT_BEGIN");
    // The support can do with either form alone.
    let forms = [(Form::Range, "range", usage.ranges || !usage.lists), (Form::List, "list", usage.lists)];
    let mut functions = Vec::new();
    for (form, name, _) in forms.into_iter().filter(|(.., is_wanted)| *is_wanted) {
        functions.push(format!("{name}_{number}"));
        write_function(kernel, form, &format!("{name}_{number}"), shared, &mut out)?;
    }
    out.lines("\nSALTATE_EXACT_END\n");
    out.open(format!("SALTATE_EXPORT int64_t {}(saltate::Request* request) noexcept", entry_name(number)));
    out.line(format!("return saltate::serve(*request, {});", functions.join(", ")));
    out.close();
    Ok(out.finish())
}

fn write_function(kernel: &Kernel, form: Form, name: &str, shared: &mut Shared, out: &mut Writer) -> Result<(), Fault> {
    let mut names = Names::default();
    let arrays: Vec<String> = kernel.arrays.iter().map(|used| names.fresh(&used.decl.name)).collect();
    let [element, step, seed, request] = ["i", "step", "seed", "request"].map(|name| names.fresh(name));
    let mut scope = Scope { names, places: arrays.iter().cloned().map(Place::Array).collect(), element, step, seed };
    let code = Loop::new(kernel, form, kernel.selection.is_some(), &mut scope, shared)?;

    let mut parameters = code.elements.clone();
    parameters.push(format!("[[maybe_unused]] const saltate::Request& {request}"));
    parameters.push(code.selected.clone().unwrap_or("uint32_t*".into()));
    out.gap();
    out.open(format!("{}static int64_t {name}({})", code.attribute, parameters.join(", ")));
    for (slot, (used, name)) in kernel.arrays.iter().zip(&arrays).enumerate() {
        let view = if used.access == Access::Indexed { "window" } else { "pointer" };
        out.line(format!("const auto {name} = {request}.arrays[{slot}].{view}<{}>();", cell_type(used.decl.storage)));
    }
    for (is_used, name, field) in [(code.used.step, &scope.step, "step"), (code.used.seed, &scope.seed, "seed")] {
        if is_used {
            out.line(format!("const int64_t {name} = {request}.{field};"));
        }
    }
    out.lines(&code.statements);
    if code.selected.is_none() {
        out.line("return 0;");
    }
    out.close();
    Ok(())
}
