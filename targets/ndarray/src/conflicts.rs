//! Conflict detection: splitting a block into *runs* of elements that have no dependence on each other.
//!
//! Where synapses read and write `g[j]` for the targets 4, 7, 2, 7, 5, the second 7 must see the first one's store. So
//! the runs are 4, 7, 2 and 7, 5, and each is computed as a vector.

use std::ops::Range;

use saltate_ir::Array;

use crate::lanes::Lanes;

/// One load or store of each element of a block.
pub struct MemoryAccess<'a> {
    pub array: &'a Array<'a>,
    /// The position of the mark of the array's first value.
    pub first_mark: usize,
    pub index: Lanes<'a>,
    pub writes: bool,
}

impl MemoryAccess<'_> {
    #[inline]
    fn mark(&self, lane: usize) -> usize {
        self.first_mark + self.array.position(self.index.get(lane) as i64)
    }
}

/// The numbers of the last runs that accessed a cell and that wrote it.
#[derive(Clone, Copy, Default)]
struct Mark {
    touched: u32,
    written: u32,
}

/// A mark for each cell that may be written. Runs are numbered, so that starting one clears nothing.
#[derive(Default)]
pub struct Marks {
    marks: Vec<Mark>,
    run: u32,
}

impl Marks {
    pub fn reserve(&mut self, places: usize) {
        if self.marks.len() < places {
            self.marks.resize(places, Mark::default());
        }
    }

    fn start_run(&mut self) -> u32 {
        if self.run == u32::MAX {
            self.marks.fill(Mark::default());
            self.run = 0;
        }
        self.run += 1;
        self.run
    }

    /// How many elements at the start of a list are distinct. All lie within `bounds`.
    pub fn distinct(&mut self, list: &[u32], bounds: &Range<usize>) -> usize {
        self.reserve(bounds.len());
        let run = self.start_run();
        let is_new = |&&at: &&u32| std::mem::replace(&mut self.marks[at as usize - bounds.start].touched, run) != run;
        list.iter().take_while(is_new).count()
    }

    /// The end of the longest run without a conflict at the start of `lanes`. It holds at least one lane.
    pub fn end_of_run(&mut self, accesses: &[MemoryAccess<'_>], lanes: Range<usize>) -> usize {
        let run = self.start_run();
        for lane in lanes.clone() {
            let conflicts = |access: &MemoryAccess<'_>| {
                let mark = self.marks[access.mark(lane)];
                run == if access.writes { mark.touched } else { mark.written }
            };
            if accesses.iter().any(conflicts) {
                return lane;
            }
            for access in accesses {
                let mark = &mut self.marks[access.mark(lane)];
                *mark = Mark { touched: run, written: if access.writes { run } else { mark.written } };
            }
        }
        lanes.end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_ends_only_where_a_written_place_is_shared() {
        let array = Array::read(&[0.0; 9]);
        let access = |index, writes| MemoryAccess { array: &array, first_mark: 0, index, writes };
        let accesses =
            [access(Lanes::Each(&[0, 0, 0, 2, 5, 5]), false), access(Lanes::Each(&[1, 2, 3, 4, 5, 2]), true)];
        let mut marks = Marks::default();
        marks.reserve(9);
        assert_eq!([0, 3, 5].map(|start| marks.end_of_run(&accesses, start..6)), [3, 5, 6]);
    }

    #[test]
    fn old_marks_do_not_count_when_the_numbers_start_again() {
        let mut marks = Marks::default();
        assert_eq!(marks.distinct(&[7, 5, 6, 5], &(5..8)), 3);
        marks.run = u32::MAX;
        assert_eq!(marks.distinct(&[5, 6, 7], &(5..8)), 3);
    }
}
