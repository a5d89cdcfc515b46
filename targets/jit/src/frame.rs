//! The memory through which a routine gets its arguments, and in which it keeps what does not fit in registers.
//!
//! It starts with four words for the call and three for each array. The rest belongs to the routine's emitter.

use std::ops::Range;

use saltate_ir::{Access, Array, ArrayId, ArrayUse, Cell, Cells, Data, Kernel, Storage, with_cells};

/// The size of a word.
pub const WORD: usize = 8;
/// The offset of the number of the step.
pub const STEP: usize = 0;
/// The offset of the address of the call's [`Host`](crate::host::Host).
pub const HOST: usize = WORD;
/// The offset of the seed.
pub const SEED: usize = 2 * WORD;
/// The offset of the address of the list, for [`Form::Listed`](crate::routine::Form::Listed).
pub const LIST: usize = 3 * WORD;

/// The unit in which frames are sized and aligned: a cache line, and the widest vector.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Line([u64; 8]);

/// The offsets of the words that describe an array.
#[derive(Clone, Copy)]
pub struct Window {
    /// For [`Access::Element`], where element 0 would be; for [`Access::Shared`], where the value is; for
    /// [`Access::Indexed`], where the first value is.
    pub address: usize,
    /// For [`Access::Indexed`], the index of the first value.
    pub first: usize,
    /// For [`Access::Indexed`], the position of the last value.
    pub last: usize,
}

impl Window {
    /// Those of the array at a position of [`Kernel::arrays`].
    pub const fn of(slot: usize) -> Self {
        let address = LIST + WORD + 3 * WORD * slot;
        Self { address, first: address + WORD, last: address + 2 * WORD }
    }
}

/// The offset of the emitter's part, which starts on a line.
pub fn spare(kernel: &Kernel) -> usize {
    Window::of(kernel.arrays.len()).address.next_multiple_of(size_of::<Line>())
}

/// What a routine needs of an array: an [`ArrayUse`] without its name, to keep calls within few cache lines.
#[derive(Clone, Copy)]
pub struct Binding {
    pub id: ArrayId,
    storage: Storage,
    bytes: u8,
    access: Access,
    written: bool,
}

impl Binding {
    pub fn new(used: &ArrayUse) -> Self {
        let storage = used.decl.storage;
        Self { id: used.decl.id, storage, bytes: storage.bytes() as u8, access: used.access, written: used.written }
    }

    /// Whether each element writes a word of its own.
    #[cfg(target_arch = "x86_64")]
    pub fn is_dense_output(self) -> bool {
        self.written && self.access == Access::Element && usize::from(self.bytes) == WORD
    }

    #[inline(always)]
    fn locate<T: Cell>(self, cells: &mut Cells<'_, T>) -> Option<(usize, usize)> {
        match cells {
            _ if T::STORAGE != self.storage => None,
            Cells::Write(values) => Some((values.as_mut_ptr().expose_provenance(), values.len())),
            _ if self.written => None,
            cells => Some((cells.as_slice().as_ptr().expose_provenance(), cells.as_slice().len())),
        }
    }

    #[inline(never)]
    fn locate_any(self, data: &mut Data<'_>) -> Option<(usize, usize)> {
        with_cells!(data, cells => self.locate(cells))
    }

    /// The words of an array's [`Window`], if it passes [`Call::check`](saltate_ir::Call::check) for some elements.
    #[inline(always)]
    pub fn window(self, array: &mut Array<'_>, &Range { start, end }: &Range<usize>) -> Option<[u64; 3]> {
        let (address, len) = match &mut array.data {
            // Most arrays are these, and a test costs less than a jump through a table.
            Data::F64(cells) => self.locate(cells),
            other => self.locate_any(other),
        }?;
        let (first, last, bytes) = (array.first, len.checked_sub(1)?, usize::from(self.bytes));
        let address = match self.access {
            Access::Element if first > start || end - first > len => return None,
            Access::Element => address.wrapping_sub(first * bytes),
            Access::Shared => address + first.wrapping_neg().min(last) * bytes,
            Access::Indexed => address,
        };
        Some([address as u64, first as u64, last as u64])
    }
}
