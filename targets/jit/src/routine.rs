//! Calling compiled code: the one place where arrays are checked and become addresses.

#![expect(unsafe_code, reason = "it calls compiled code")]

use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;

use saltate_ir::{Array, Call, Callee, Elements, Fault, Kernel, Scratch, Steps, Table};
use smallvec::SmallVec;

use crate::frame::{self, Binding, Line, WORD, Window};
use crate::host::Host;
use crate::lists;
use crate::memory::{Entry, Executable};
use crate::stages::{self, BLOCK};

/// A frame of up to so many lines is on the stack.
const STACK_LINES: usize = 48;

type StackFrame = MaybeUninit<[Line; STACK_LINES]>;

/// The most handlers whose frames are kept through several steps.
const MAX_HANDLERS: usize = 3;

/// On a shorter range, loop peeling costs more than it saves.
const MIN_PEELED: usize = 512;

/// How the functions of a routine take their elements. The numbers are those of an [`Executable`].
pub enum Form {
    /// One function, which loops over a range.
    Range(usize),
    /// One function, which loops over a list.
    List(usize),
    /// One function, which loops over positions in a list and computes several elements at once. It reaches
    /// [temporaries](crate::stages::temporary) by position, and other arrays by element.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    Listed(usize),
    /// A kernel that is too long for one function: some to call once, then some to call for each element.
    Pieces { prologue: Range<usize>, body: Range<usize> },
}

/// One kernel as machine code. It is fastest on the elements that its form takes, and right on any.
pub struct Routine {
    form: Form,
    bindings: Box<[Binding]>,
    frame_lines: usize,
    selects: bool,
    /// The slot of the array to whose cache lines a long range is aligned.
    aligned_slot: Option<usize>,
    /// Whether it needs a [`Workspace`], for users' functions or for a frame that is too large for the stack.
    needs_workspace: bool,
    array_names: Box<[String]>,
    /// The code holds the addresses of these, so they must live as long as it does.
    _referred: (Vec<Arc<Table>>, Vec<Arc<Callee>>),
}

/// What the JIT keeps in a thread's [`Scratch`](saltate_ir::Scratch).
#[derive(Default)]
pub struct Workspace {
    frame: Vec<Line>,
    pub host: Host,
    pub temporaries: Vec<[i64; BLOCK]>,
}

impl Routine {
    /// The functions of `form` must have been emitted for `kernel`, and use no more than `frame_bytes` of their frame.
    pub fn new(kernel: &Kernel, form: Form, frame_bytes: usize) -> Self {
        let frame_lines = frame_bytes.max(frame::spare(kernel)).div_ceil(size_of::<Line>());
        Self {
            form,
            bindings: kernel.arrays.iter().map(Binding::new).collect(),
            frame_lines,
            needs_workspace: frame_lines > STACK_LINES || !kernel.calls.is_empty(),
            selects: kernel.selection.is_some(),
            aligned_slot: None,
            array_names: kernel.arrays.iter().map(|used| used.decl.name.clone()).collect(),
            _referred: (kernel.tables.clone(), kernel.calls.iter().map(|site| site.callee.clone()).collect()),
        }
    }

    /// Makes it peel the first few elements off a long range, so that no vector of the rest straddles two cache lines.
    ///
    /// NumPy's arrays and ranges that do not start at 0 are seldom aligned, but the arrays of a call are often alike.
    #[cfg(target_arch = "x86_64")]
    pub fn with_peeling(self) -> Self {
        Self { aligned_slot: self.bindings.iter().position(|binding| binding.is_dense_output()), ..self }
    }

    /// Runs the routine on at least one element. `code` must be the one that its functions were defined in.
    ///
    /// `temporaries` are those of a kernel in [stages](crate::stages).
    #[inline(always)]
    pub fn run(&self, code: &Executable, call: &mut Call<'_, '_>, temporaries: &mut [Array<'_>]) -> Result<(), Fault> {
        let mut stack = StackFrame::uninit();
        self.bind(code, call, temporaries, &mut stack)?
            .run(&call.elements, call.selected, call.step..i64::MIN)
            .map(drop)
    }

    /// Does [`Code::run_steps`](saltate_ir::Code::run_steps) on at least one element, with one check of the arrays.
    ///
    /// It gives `None`, and has done nothing, if an array does not fit all the elements, or if the handlers are many or
    /// need more than a frame on the stack.
    pub fn run_steps(
        &self,
        code: &Executable,
        call: &mut Call<'_, '_>,
        handlers: &[&Self],
        steps: &mut Steps<'_>,
    ) -> Option<Result<(), Fault>> {
        if handlers.len() > MAX_HANDLERS || handlers.iter().any(|handler| handler.needs_workspace || handler.selects) {
            return None;
        }
        let (mut stack, mut stacks) = (StackFrame::uninit(), [const { StackFrame::uninit() }; MAX_HANDLERS]);
        let mut bound = self.bind(code, call, &mut [], &mut stack).ok()?;
        let mut bound_handlers = SmallVec::<[BoundFrame<'_>; MAX_HANDLERS]>::new();
        for (handler, stack) in handlers.iter().zip(&mut stacks) {
            bound_handlers.push(handler.bind(code, call, &mut [], stack).ok()?);
        }
        Some(bound.run_with_handlers(call, &mut bound_handlers, steps))
    }

    /// Checks the arrays of a call, and writes their addresses to a frame. That must not be used once the call has
    /// ended, or once anything but compiled code has used its arrays or its scratch.
    #[inline(always)]
    fn bind<'a>(
        &'a self,
        code: &'a Executable,
        call: &mut Call<'_, '_>,
        temporaries: &mut [Array<'_>],
        stack: &'a mut StackFrame,
    ) -> Result<BoundFrame<'a>, Fault> {
        // The call is borrowed: copying it with wide loads just after it was written would stall store forwarding.
        let Call { ref mut arrays, ref elements, step, seed, ref mut scratch, .. } = *call;
        let bounds = lists::bounds(elements);
        if bounds.end > u32::MAX as usize {
            return Err(Fault::new("a call has too many elements"));
        }
        let (frame, host) = match self.needs_workspace {
            true => self.workspace(scratch),
            false => (stack.as_mut_ptr().cast::<Line>(), ptr::null_mut()),
        };
        const { assert!(frame::STEP == 0 && frame::HOST == WORD && frame::SEED == 2 * WORD) };
        // SAFETY: a frame has at least one line.
        unsafe { frame.cast::<[u64; 3]>().write([step as u64, host.expose_provenance() as u64, seed]) };
        let mut peeled = 0;
        for (slot, binding) in self.bindings.iter().enumerate() {
            let window = match stages::temporary(binding.id) {
                None => arrays.get_mut(binding.id.index()).and_then(|array| binding.window(array, &bounds)),
                Some(position) => {
                    let reached = if matches!(self.form, Form::Listed(_)) { 0..elements.len() } else { bounds.clone() };
                    temporaries.get_mut(position).and_then(|array| binding.window(array, &reached))
                }
            };
            let Some(window) = window else { return Err(self.misfit(slot)) };
            if bounds.len() >= MIN_PEELED && self.aligned_slot == Some(slot) {
                let address = (window[0] as usize).wrapping_add(bounds.start * WORD);
                peeled = address.wrapping_neg() % size_of::<Line>() / WORD;
            }
            // SAFETY: `frame_lines` covers the windows of all the arrays.
            unsafe { frame.byte_add(Window::of(slot).address).cast::<[u64; 3]>().write(window) };
        }
        Ok(BoundFrame { routine: self, code, frame, host, peeled, next_selected: ptr::null_mut() })
    }

    #[inline(never)]
    fn workspace(&self, scratch: &mut Scratch) -> (*mut Line, *mut Host) {
        let Workspace { frame, host, .. } = scratch.get();
        frame.resize(frame.len().max(self.frame_lines), Line::default());
        (frame.as_mut_ptr(), host)
    }

    #[cold]
    fn misfit(&self, slot: usize) -> Fault {
        Fault::new(format!("the array `{}` does not fit the kernel", self.array_names[slot]))
    }
}

/// A frame whose arrays have been checked for one call. Its methods must be given only elements of that call.
struct BoundFrame<'a> {
    routine: &'a Routine,
    code: &'a Executable,
    frame: *mut Line,
    /// It is null if the code calls no function of the user's.
    host: *mut Host,
    /// The elements at the start of the call's range that get a call of their own.
    peeled: usize,
    /// While it [runs](Self::run) a kernel that selects, there is room here for all the elements that are left.
    next_selected: *mut u32,
}

impl BoundFrame<'_> {
    /// Runs some steps of the call, and `handlers` on what each selects. None of those may select or fail.
    fn run_with_handlers(
        &mut self,
        call: &mut Call<'_, '_>,
        handlers: &mut [Self],
        steps: &mut Steps<'_>,
    ) -> Result<(), Fault> {
        let mut next = call.step;
        while next < steps.end {
            let before = call.selected.len();
            self.set_step(next);
            let step = self.run(&call.elements, call.selected, next..steps.end)?;
            let selected = &call.selected[before..];
            if !selected.is_empty() {
                for handler in &mut *handlers {
                    handler.set_step(step);
                    handler.call_on(&Elements::List(selected));
                }
                steps.note(step, selected.len())?;
            }
            next = step + 1;
        }
        Ok(())
    }

    /// Runs on the elements of the call in the frame's step, which is the first of `steps`, and in the later ones until
    /// something is selected. Gives the last step that it ran.
    #[inline(always)]
    fn run(&mut self, elements: &Elements<'_>, selected: &mut Vec<u32>, steps: Range<i64>) -> Result<i64, Fault> {
        if self.routine.selects && selected.try_reserve(elements.len()).is_err() {
            return Err(Fault::no_room_to_select());
        }
        let first_selected = selected.spare_capacity_mut().as_mut_ptr().cast::<u32>();
        self.next_selected = first_selected;
        let mut step = steps.start;
        loop {
            self.call_on(elements);
            // Until something is selected, there is still room for every element.
            if step >= steps.end.saturating_sub(1) || self.next_selected != first_selected || self.has_failed() {
                break;
            }
            step += 1;
            self.set_step(step);
        }
        if self.routine.selects {
            // SAFETY: the code has written every place up to the one that it gave back, within what was reserved.
            unsafe { selected.set_len(selected.len() + self.next_selected.offset_from_unsigned(first_selected)) };
        }
        self.fault().and_then(Option::take).map_or(Ok(step), Err)
    }

    #[inline(always)]
    fn set_step(&mut self, step: i64) {
        // SAFETY: a frame has at least one line.
        unsafe { self.frame.byte_add(frame::STEP).cast::<i64>().write(step) };
    }

    #[inline(always)]
    fn call_on(&mut self, elements: &Elements<'_>) {
        match (&self.routine.form, elements) {
            (&Form::Range(function), &Elements::Range(Range { start, end })) => {
                if self.peeled > 0 {
                    self.call(function, start, start + self.peeled);
                }
                self.call(function, start + self.peeled, end);
            }
            (&Form::List(function), Elements::List(list)) => self.call_on_list(function, list),
            (form, elements) => self.adapt(form, elements),
        }
    }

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

    fn call_on_positions(&mut self, function: usize, list: &[u32]) {
        // SAFETY: a frame has at least one line.
        unsafe { self.frame.byte_add(frame::LIST).cast::<usize>().write(list.as_ptr().expose_provenance()) };
        match lists::has_near_repeat(list) {
            true => (0..list.len()).for_each(|position| self.call(function, position, position + 1)),
            false => self.call(function, 0, list.len()),
        }
    }

    #[inline(always)]
    fn fault(&mut self) -> Option<&mut Option<Fault>> {
        // SAFETY: the host outlives the call, and no compiled code is running.
        unsafe { self.host.as_mut() }.map(|host| &mut host.fault)
    }

    fn has_failed(&mut self) -> bool {
        self.fault().is_some_and(|fault| fault.is_some())
    }

    /// Calls the functions of any form on any elements, until a user's function fails.
    #[inline(never)]
    fn adapt(&mut self, form: &Form, elements: &Elements<'_>) {
        match (form, elements) {
            (&Form::Range(function), Elements::Range(range)) => self.call(function, range.start, range.end),
            (&Form::Range(function), Elements::List(list)) => {
                for run in list.chunk_by(|a, b| a + 1 == *b) {
                    if !self.has_failed() {
                        self.call(function, run[0] as usize, run[0] as usize + run.len());
                    }
                }
            }
            (&Form::List(function), Elements::List(list)) => self.call_on_list(function, list),
            (&Form::Listed(function), Elements::List(list)) => self.call_on_positions(function, list),
            (Form::List(_) | Form::Listed(_), Elements::Range(range)) => {
                const CHUNK: usize = 128;
                for start in range.clone().step_by(CHUNK) {
                    let list: [u32; CHUNK] = std::array::from_fn(|offset| (start + offset) as u32);
                    if !self.has_failed() {
                        self.adapt(form, &Elements::List(&list[..CHUNK.min(range.end - start)]));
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
        }
    }
}
