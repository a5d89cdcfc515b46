//! A long kernel as short functions, which pass values on through the frame.
//!
//! Time and memory then grow in step with the kernel, and the stack does not grow at all.

use std::ops::Range;

use cranelift_codegen::ir;
use saltate_ir::{Kernel, Op, Value};

use super::arithmetic::from_word;
use super::translator::{Operands, Translator};
use crate::frame::WORD;

const PIECE_LENGTH: usize = 500;

pub struct Pieces<'a> {
    kernel: &'a Kernel,
    /// The instructions of each piece. A selection is a last piece of its own, without any.
    pieces: Vec<Range<usize>>,
    /// For each value that another piece reads, its offset in the frame.
    offsets: Vec<Option<u32>>,
    frame_bytes: usize,
}

impl<'a> Pieces<'a> {
    /// Values are kept from the offset `spare` on.
    pub fn new(kernel: &'a Kernel, spare: usize) -> Self {
        let cut =
            |all: Range<usize>| all.clone().step_by(PIECE_LENGTH).map(move |at| at..all.end.min(at + PIECE_LENGTH));
        let end = kernel.insts.len();
        let body_start = kernel.body_start.min(end);
        let pieces = cut(0..body_start).chain(cut(body_start..end)).chain(kernel.selection.map(|_| end..end)).collect();
        let mut this = Self { kernel, pieces, offsets: vec![None; end], frame_bytes: spare };
        for piece in this.pieces.clone() {
            let operands = piece.clone().flat_map(|value| kernel.operands(Value::new(value)));
            operands.filter(|operand| operand.index() < piece.start).for_each(|operand| this.keep(operand));
        }
        kernel.selection.into_iter().for_each(|selection| this.keep(selection));
        this
    }

    fn keep(&mut self, value: Value) {
        let is_free = matches!(self.kernel.inst(value).op, Op::Constant(_) | Op::Element);
        if !is_free && self.offsets[value.index()].is_none() {
            self.offsets[value.index()] = Some(self.frame_bytes as u32);
            self.frame_bytes += WORD;
        }
    }

    pub fn len(&self) -> usize {
        self.pieces.len()
    }

    pub fn is_in_body(&self, piece: usize) -> bool {
        self.pieces[piece].is_empty() || self.pieces[piece].start >= self.kernel.body_start
    }

    pub fn frame_bytes(&self) -> usize {
        self.frame_bytes
    }

    /// The function of a piece, for the element at the start of its range.
    pub fn translate(&self, to: &mut Translator<'_>, piece: usize) {
        let (piece, element) = (self.pieces[piece].clone(), to.ends[0]);
        let mut values: Vec<ir::Value> = Vec::with_capacity(piece.len());
        let get = |to: &mut Translator<'_>, values: &[ir::Value], value: Value| match (
            value.index().checked_sub(piece.start),
            self.offsets[value.index()],
        ) {
            (Some(position), _) => values[position],
            (None, None) => to.scalar(value, &[], element),
            (None, Some(offset)) => {
                let word = to.word(offset as usize);
                from_word(&mut to.b, word, self.kernel.inst(value).ty)
            }
        };
        for value in piece.clone().map(Value::new) {
            let operands: Operands = self.kernel.operands(value).iter().map(|&it| get(to, &values, it)).collect();
            let result = to.scalar(value, &operands, element);
            if let Some(offset) = self.offsets[value.index()] {
                to.set_word(offset as usize, result);
            }
            values.push(result);
        }
        if let Some(selection) = self.kernel.selection.filter(|_| piece.is_empty()) {
            let holds = get(to, &values, selection);
            to.select_element(element, holds);
        }
    }
}
