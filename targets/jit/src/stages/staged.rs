//! Running the stages of a [split](super::split) kernel, block by block.

use saltate_ir::{Array, ArrayUse, Call, Elements, Fault};

use super::BLOCK;
use super::split::MAX_PASSED;
use crate::lists;
use crate::memory::Executable;
use crate::routine::{Routine, Workspace};

pub struct Staged {
    /// The arrays of the whole kernel.
    pub arrays: Vec<ArrayUse>,
    pub early: Routine,
    /// Whether the early stage was made for lists.
    pub of_list: bool,
    pub late: Routine,
    pub temporaries: usize,
}

impl Staged {
    /// Runs it on one element or more.
    #[inline(never)]
    pub fn run(&self, code: &Executable, call: &mut Call<'_, '_>) -> Result<(), Fault> {
        // Each stage checks its own arrays, but a refused call must change nothing.
        let bounds = Elements::Range(lists::bounds(&call.elements));
        let elements = std::mem::replace(&mut call.elements, bounds);
        call.check(&self.arrays)?;

        let mut temporaries = std::mem::take(&mut call.scratch.get::<Workspace>().temporaries);
        temporaries.resize(temporaries.len().max(self.temporaries), [0; BLOCK]);
        let mut extra: [Array<'_>; MAX_PASSED] = Default::default();
        extra.iter_mut().zip(&mut temporaries).for_each(|(array, words)| *array = Array::write(words));
        let mut run = |block: Elements<'_>| self.run_block(code, call, block, &mut extra[..self.temporaries]);
        let result = match (elements, self.of_list) {
            (Elements::Range(all), of_list) => all.clone().step_by(BLOCK).try_for_each(|start| {
                let end = all.end.min(start + BLOCK);
                match of_list {
                    true => run(Elements::List(
                        &std::array::from_fn::<_, BLOCK, _>(|at| (start + at) as u32)[..end - start],
                    )),
                    false => run(Elements::Range(start..end)),
                }
            }),
            (Elements::List(list), true) => list.chunks(BLOCK).map(Elements::List).try_for_each(run),
            (Elements::List(list), false) => {
                list.iter().try_for_each(|&it| run(Elements::Range(it as usize..it as usize + 1)))
            }
        };
        call.scratch.get::<Workspace>().temporaries = temporaries;
        result
    }

    fn run_block(
        &self,
        code: &Executable,
        call: &mut Call<'_, '_>,
        block: Elements<'_>,
        temporaries: &mut [Array<'_>],
    ) -> Result<(), Fault> {
        let positions = Elements::Range(0..block.len());
        for (stage, elements) in [(&self.early, block), (&self.late, positions)] {
            let first = if let Elements::Range(range) = &elements { range.start } else { 0 };
            temporaries.iter_mut().for_each(|array| array.first = first);
            let (step, seed) = (call.step, call.seed);
            let call =
                &mut Call { arrays: call.arrays, elements, step, seed, selected: call.selected, scratch: call.scratch };
            stage.run(code, call, temporaries)?;
        }
        Ok(())
    }
}
