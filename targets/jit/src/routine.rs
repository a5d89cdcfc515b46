//! Calling compiled code: the one place where arrays are checked and become addresses.

#![expect(unsafe_code, reason = "it calls compiled code")]

use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Array, Call, Callee, Elements, Fault, Kernel, Table};

use crate::frame::{self, Binding, Line, WORD, Window};
use crate::host::Host;
use crate::memory::{Entry, Executable};

/// How the functions of a routine take their elements. The numbers are those of an [`Executable`].
pub enum Form {
    /// One function, which loops over a range.
    Range(usize),
    /// One function, which loops over a list.
    List(usize),
    /// A kernel that is too long for one function: some to call once, then some to call for each element.
    Pieces { prologue: Range<usize>, body: Range<usize> },
}

/// One kernel as machine code. It is fastest on the elements that its form takes, and right on any.
pub struct Routine {
    form: Form,
    bindings: Box<[Binding]>,
    frame_lines: usize,
    selects: bool,
    array_names: Box<[String]>,
    /// The code holds the addresses of these.
    _referred: (Vec<Arc<Table>>, Vec<Arc<Callee>>),
}

/// What routines keep between calls, for one thread.
#[derive(Default)]
pub struct Workspace {
    frame: Vec<Line>,
    host: Host,
}

/// A [`Call`] without its scratch, from which the workspace was taken.
pub struct Request<'a, 'data> {
    pub arrays: &'a mut [Array<'data>],
    pub elements: Elements<'a>,
    pub step: i64,
    pub seed: u64,
    pub selected: &'a mut Vec<u32>,
}

impl<'a, 'data> Request<'a, 'data> {
    #[inline]
    pub fn split<T: Default + Send + Sync + 'static>(call: Call<'a, 'data>) -> (Self, &'a mut T) {
        let Call { arrays, elements, step, seed, selected, scratch } = call;
        (Self { arrays, elements, step, seed, selected }, scratch.get())
    }
}

impl Routine {
    /// The functions of `form` must have been emitted for `kernel`, and use no more than `frame_bytes` of their frame.
    pub fn new(kernel: &Kernel, form: Form, frame_bytes: usize) -> Self {
        Self {
            form,
            bindings: kernel.arrays.iter().map(Binding::new).collect(),
            frame_lines: frame_bytes.max(frame::spare(kernel)).div_ceil(size_of::<Line>()),
            selects: kernel.selection.is_some(),
            array_names: kernel.arrays.iter().map(|used| used.decl.name.clone()).collect(),
            _referred: (kernel.tables.clone(), kernel.calls.iter().map(|site| site.callee.clone()).collect()),
        }
    }

    /// Runs it on one element or more. `code` must be the one that its functions were defined in.
    ///
    /// `extra` holds the arrays whose ids count down from the top.
    #[inline]
    pub fn run(
        &self,
        code: &Executable,
        request: &mut Request<'_, '_>,
        extra: &mut [Array<'_>],
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let Request { ref mut arrays, ref elements, step, seed, ref mut selected } = *request;
        let Range { start, end } = elements.bounds();
        if end > u32::MAX as usize {
            return Err(Fault::new("a call has too many elements"));
        }
        if self.selects && selected.try_reserve(elements.len()).is_err() {
            return Err(Fault::new("there is no memory for the selected elements"));
        }
        if workspace.frame.len() < self.frame_lines {
            workspace.frame.resize(self.frame_lines, Line::default());
        }
        let (frame, host) = (workspace.frame.as_mut_ptr(), &raw mut workspace.host);
        const { assert!(frame::STEP == 0 && frame::SEED == WORD && frame::HOST == 2 * WORD) };
        // SAFETY: a frame has at least one line.
        unsafe { frame.cast::<[u64; 3]>().write([step as u64, seed, host.expose_provenance() as u64]) };
        for (slot, binding) in self.bindings.iter().enumerate() {
            let window = match arrays.get_mut(binding.id as usize) {
                Some(array) => binding.window(array, start, end),
                None => extra.get_mut(!binding.id as usize).and_then(|array| binding.window(array, start, end)),
            };
            let Some(window) = window else { return Err(self.misfit(slot)) };
            // SAFETY: `frame_lines` covers the windows of all the arrays.
            unsafe { frame.byte_add(Window::of(slot).address).cast::<[u64; 3]>().write(window) };
        }

        let first_selected = selected.spare_capacity_mut().as_mut_ptr().cast::<u32>();
        let mut bound = Bound { code, frame, host, next_selected: first_selected };
        match (&self.form, elements) {
            (&Form::Range(function), Elements::Range(_)) => bound.call(function, start, end),
            (&Form::List(function), Elements::List(list)) => bound.call_on_list(function, list),
            (form, elements) => bound.adapt(form, elements),
        }
        if self.selects {
            // SAFETY: the code has written every place up to the one that it gave back, within what was reserved.
            unsafe { selected.set_len(selected.len() + bound.next_selected.offset_from_unsigned(first_selected)) };
        }
        if workspace.host.fault.is_some() { workspace.host.fault.take().map_or(Ok(()), Err) } else { Ok(()) }
    }

    #[cold]
    fn misfit(&self, slot: usize) -> Fault {
        Fault::new(format!("the array `{}` does not fit the kernel", self.array_names[slot]))
    }
}

/// A frame that is filled for a call. Its methods may be given only that call's elements, each once.
struct Bound<'a> {
    code: &'a Executable,
    frame: *mut Line,
    host: *mut Host,
    next_selected: *mut u32,
}

impl Bound<'_> {
    #[inline(always)]
    fn call(&mut self, function: usize, start: usize, end: usize) {
        let entry: Entry = self.code.entry(function);
        // SAFETY: the frame is as large as the emitter asked. The windows in it were checked against these elements,
        // and the code clamps every other index to its window. There is room to select every element.
        self.next_selected = unsafe { entry(self.frame, start, end, self.next_selected) };
    }

    #[inline(always)]
    fn call_on_list(&mut self, function: usize, list: &[u32]) {
        let Range { start, end } = list.as_ptr_range();
        self.call(function, start.expose_provenance(), end.expose_provenance());
    }

    fn has_failed(&self) -> bool {
        // SAFETY: the host outlives the call, and no compiled code is running.
        unsafe { (*self.host).fault.is_some() }
    }

    /// Makes the calls that are not a single one, until a user's function fails.
    #[inline(never)]
    fn adapt(&mut self, form: &Form, elements: &Elements<'_>) {
        match (form, elements) {
            (&Form::Range(function), Elements::List(list)) => {
                for run in list.chunk_by(|a, b| a + 1 == *b) {
                    if !self.has_failed() {
                        self.call(function, run[0] as usize, run[0] as usize + run.len());
                    }
                }
            }
            (&Form::List(function), Elements::Range(range)) => {
                const CHUNK: usize = 128;
                for start in range.clone().step_by(CHUNK) {
                    let list: [u32; CHUNK] = std::array::from_fn(|offset| (start + offset) as u32);
                    if !self.has_failed() {
                        self.call_on_list(function, &list[..CHUNK.min(range.end - start)]);
                    }
                }
            }
            (Form::Pieces { prologue, body }, _) => {
                let once = prologue.clone().map(|piece| (piece, 0));
                let each = elements.iter().flat_map(|element| body.clone().map(move |piece| (piece, element)));
                for (piece, element) in once.chain(each.take(body.len() * elements.len())) {
                    if self.has_failed() {
                        break;
                    }
                    self.call(piece, element, element + 1);
                }
            }
            (Form::Range(_), Elements::Range(_)) | (Form::List(_), Elements::List(_)) => unreachable!("one call does"),
        }
    }
}
