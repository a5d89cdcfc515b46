//! Finding runs of elements that touch nothing which another of them writes, and so may be computed side by side.

use std::ops::Range;

use saltate_ir::Array;

use crate::lanes::Lanes;

/// One load or store of each element of a block.
pub struct Reach<'a> {
    pub array: &'a Array<'a>,
    /// The mark of the array's first value.
    pub first_mark: usize,
    pub index: Lanes<'a>,
    pub writes: bool,
}

impl Reach<'_> {
    #[inline]
    fn mark(&self, lane: usize) -> usize {
        self.first_mark + self.array.position(self.index.get(lane) as i64)
    }
}

/// The latest runs that used a place.
#[derive(Clone, Copy, Default)]
struct Mark {
    touched: u32,
    written: u32,
}

/// A mark for each place that may be written. Runs are numbered, so that starting one clears nothing.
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
    pub fn end_of_run(&mut self, reaches: &[Reach<'_>], lanes: Range<usize>) -> usize {
        let run = self.start_run();
        for lane in lanes.clone() {
            let conflicts = |reach: &Reach<'_>| {
                let mark = self.marks[reach.mark(lane)];
                run == if reach.writes { mark.touched } else { mark.written }
            };
            if reaches.iter().any(conflicts) {
                return lane;
            }
            for reach in reaches {
                let mark = &mut self.marks[reach.mark(lane)];
                *mark = Mark { touched: run, written: if reach.writes { run } else { mark.written } };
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
        let reach = |index, writes| Reach { array: &array, first_mark: 0, index, writes };
        let reaches = [reach(Lanes::Each(&[0, 0, 0, 2, 5, 5]), false), reach(Lanes::Each(&[1, 2, 3, 4, 5, 2]), true)];
        let mut marks = Marks::default();
        marks.reserve(9);
        assert_eq!([0, 3, 5].map(|start| marks.end_of_run(&reaches, start..6)), [3, 5, 6]);
    }

    #[test]
    fn old_marks_do_not_count_when_the_numbers_start_again() {
        let mut marks = Marks::default();
        assert_eq!(marks.distinct(&[7, 5, 6, 5], &(5..8)), 3);
        marks.run = u32::MAX;
        assert_eq!(marks.distinct(&[5, 6, 7], &(5..8)), 3);
    }
}
