//! From an index to an address.
//!
//! A computed index is clamped to its array's window, so that no call can reach outside. A synapse uses its target's
//! index in several arrays, and a clamp for each would take a third of its instructions and most of the registers. So
//! that index is tested once against the part that all their windows share, and is clamped only on a cold path.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, types};
use rustc_hash::FxHashMap;
use saltate_ir::{Access, ArrayId, Op, Storage, Value};

use super::translator::{MEMORY, Translator};
use crate::frame::Window;

/// The indices that are in the windows of all the arrays that one value of the kernel indexes.
#[derive(Clone)]
pub struct CommonWindow {
    first: ir::Value,
    len: ir::Value,
    /// The slot of each array, and the address that `first` has in it.
    arrays: Vec<(usize, ir::Value)>,
}

impl Translator<'_> {
    /// Loads the windows of the arrays here, ahead of the loops.
    pub fn load_windows(&mut self) {
        for (slot, used) in self.kernel.arrays.iter().enumerate() {
            let Window { address, first, last } = Window::of(slot);
            for offset in [address, first, last].into_iter().take(if used.access == Access::Indexed { 3 } else { 1 }) {
                let word = self.word(offset);
                self.words.insert(offset, word);
            }
        }
        let mut slots_by_index = FxHashMap::<Value, Vec<usize>>::default();
        for (_, inst) in self.kernel.values().skip(self.kernel.body_start) {
            if let Op::Load(array, index) | Op::Store { array, index, .. } = inst.op
                && matches!(self.kernel.inst(index).op, Op::Load(..))
                && let slots = slots_by_index.entry(index).or_default()
                && !slots.contains(&self.slot(array))
            {
                slots.push(self.slot(array));
            }
        }
        for (index, slots) in slots_by_index.into_iter().filter(|(_, slots)| slots.len() > 1) {
            let window = self.common_window(&slots);
            self.common_windows.insert(index, window);
        }
    }

    fn common_window(&mut self, slots: &[usize]) -> CommonWindow {
        let (mut first, mut end) = (self.b.ins().iconst(types::I64, 0), self.b.ins().iconst(types::I64, i64::MAX));
        for window in slots.iter().map(|&slot| Window::of(slot)) {
            let (own_first, own_last) = (self.word(window.first), self.word(window.last));
            let own_end = self.b.ins().iadd(own_first, own_last);
            let own_end = self.b.ins().iadd_imm_u(own_end, 1);
            (first, end) = (self.b.ins().umax(first, own_first), self.b.ins().umin(end, own_end));
        }
        let end = self.b.ins().umax(end, first);
        let len = self.b.ins().isub(end, first);
        let mut arrays = Vec::new();
        for &slot in slots {
            let (address, own_first) = (self.word(Window::of(slot).address), self.word(Window::of(slot).first));
            let position = self.b.ins().isub(first, own_first);
            arrays.push((slot, self.offset(address, position, self.storage(slot).bytes())));
        }
        CommonWindow { first, len, arrays }
    }

    /// Finds the addresses that a value leads to, if it indexes several arrays. `index` is that value for one element.
    pub fn find_common_places(&mut self, value: Value, index: ir::Value) {
        let Some(CommonWindow { first, len, arrays }) = self.common_windows.get(&value).cloned() else { return };
        if self.places.contains_key(&(self.kernel.arrays[arrays[0].0].decl.id, index)) {
            return;
        }
        let (cold, next) = (self.b.create_block(), self.b.create_block());
        let position = self.b.ins().isub(index, first);
        let is_inside = self.b.ins().icmp(IntCC::UnsignedLessThan, position, len);
        self.b.ins().brif(is_inside, next, &vec![position.into(); arrays.len()], cold, []);

        self.b.set_cold_block(cold);
        self.b.switch_to_block(cold);
        let mut clamped = Vec::new();
        for &(slot, _) in &arrays {
            // These are loaded anew, so that they need no registers in the loop.
            let [own_first, own_last] = [Window::of(slot).first, Window::of(slot).last]
                .map(|offset| self.b.ins().load(types::I64, MEMORY, self.frame, offset as i32));
            let shift = self.b.ins().isub(first, own_first);
            let own = self.b.ins().iadd(position, shift);
            let own = self.b.ins().umin(own, own_last);
            clamped.push(self.b.ins().isub(own, shift).into());
        }
        self.b.ins().jump(next, &clamped);

        let positions: Vec<_> = arrays.iter().map(|_| self.b.append_block_param(next, types::I64)).collect();
        self.b.switch_to_block(next);
        for ((slot, base), position) in arrays.into_iter().zip(positions) {
            let place = self.offset(base, position, self.storage(slot).bytes());
            self.places.insert((self.kernel.arrays[slot].decl.id, index), place);
        }
    }

    /// The storage of an array, and the address that an index means in it.
    pub fn place(&mut self, array: ArrayId, index: ir::Value) -> (Storage, ir::Value) {
        let slot = self.slot(array);
        let (storage, window) = (self.storage(slot), Window::of(slot));
        if let Some(&place) = self.places.get(&(array, index)) {
            return (storage, place);
        }
        let base = self.word(window.address);
        let place = match self.kernel.arrays[slot].access {
            Access::Shared => base,
            Access::Element => self.offset(base, index, storage.bytes()),
            Access::Indexed => {
                let (first, last) = (self.word(window.first), self.word(window.last));
                let position = self.b.ins().isub(index, first);
                let position = self.b.ins().umin(position, last);
                self.offset(base, position, storage.bytes())
            }
        };
        self.places.insert((array, index), place);
        (storage, place)
    }

    /// `base + position*bytes`.
    pub fn offset(&mut self, base: ir::Value, position: ir::Value, bytes: usize) -> ir::Value {
        let scaled = self.b.ins().ishl_imm_u(position, i64::from(bytes.ilog2()));
        self.b.ins().iadd(base, scaled)
    }

    fn slot(&self, array: ArrayId) -> usize {
        self.kernel.slot(array).expect("the kernel was verified")
    }

    fn storage(&self, slot: usize) -> Storage {
        self.kernel.arrays[slot].decl.storage
    }
}
