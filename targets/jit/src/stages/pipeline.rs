//! Running an [outlined](super::outline) kernel, block by block.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice;
use saltate_ir::math::poisson_block;
use saltate_ir::{Array, ArrayUse, Call, Callee, Elements, Fault};
use smallvec::SmallVec;

use super::{BLOCK, MAX_TEMPORARIES};
use crate::memory::Executable;
use crate::routine::{Routine, Workspace};

/// One outlined operation.
pub struct Stage {
    /// The routine that stores its arguments, unless it has none.
    pub arguments: Option<Routine>,
    /// The host function to call. Without one, it is a Poisson draw.
    pub callee: Option<Arc<Callee>>,
}

pub struct Pipeline {
    /// The arrays of the whole kernel.
    pub arrays: Vec<ArrayUse>,
    pub stages: Vec<Stage>,
    /// So many of the first stages belong to the prologue. They run once for a call, and their results are single words.
    pub uniform_stages: usize,
    pub rest: Routine,
    pub temporaries: usize,
}

impl Pipeline {
    /// Runs it on one element or more.
    #[inline(never)]
    pub fn run(&self, code: &Executable, call: &mut Call<'_, '_>) -> Result<(), Fault> {
        // Each stage checks its own arrays, but no function may be called for a call that is then refused.
        call.check(&self.arrays)?;
        let mut temporaries = std::mem::take(&mut call.scratch.get::<Workspace>().temporaries);
        temporaries.resize(temporaries.len().max(self.temporaries), [0; BLOCK]);
        let result = self.run_with(code, call, &mut temporaries[..self.temporaries]);
        call.scratch.get::<Workspace>().temporaries = temporaries;
        result
    }

    fn run_with(
        &self,
        code: &Executable,
        call: &mut Call<'_, '_>,
        temporaries: &mut [[i64; BLOCK]],
    ) -> Result<(), Fault> {
        // Each stage sets the elements of the call to its own.
        let elements = call.elements.clone();
        for number in 0..self.uniform_stages {
            self.run_stage(number, code, call, 0..1, temporaries)?;
        }
        match elements {
            Elements::Range(range) => self.run_range(code, call, range, temporaries),
            Elements::List(list) => list.chunk_by(|a, b| a + 1 == *b).try_for_each(|run| {
                self.run_range(code, call, run[0] as usize..run[0] as usize + run.len(), temporaries)
            }),
        }
    }

    fn run_range(
        &self,
        code: &Executable,
        call: &mut Call<'_, '_>,
        range: Range<usize>,
        temporaries: &mut [[i64; BLOCK]],
    ) -> Result<(), Fault> {
        // With nothing to pass for each element, the range need not be cut.
        let stride = if self.stages.len() == self.uniform_stages { range.len() } else { BLOCK };
        for start in range.clone().step_by(stride) {
            let block = start..range.end.min(start + stride);
            for number in self.uniform_stages..self.stages.len() {
                self.run_stage(number, code, call, block.clone(), temporaries)?;
            }
            self.run_routine(&self.rest, code, call, block, temporaries)?;
        }
        Ok(())
    }

    fn run_stage(
        &self,
        number: usize,
        code: &Executable,
        call: &mut Call<'_, '_>,
        block: Range<usize>,
        temporaries: &mut [[i64; BLOCK]],
    ) -> Result<(), Fault> {
        let stage = &self.stages[number];
        if let Some(routine) = &stage.arguments {
            self.run_routine(routine, code, call, block.clone(), temporaries)?;
        }
        let (results, arguments) = temporaries.split_at_mut(self.stages.len());
        let len = block.len();
        let results = &mut results[number][..len];
        match &stage.callee {
            Some(callee) => call.scratch.get::<Workspace>().host.call_on_block(callee, block.start, arguments, results),
            None => {
                poisson_block(cast_slice(&arguments[0][..len]), &arguments[1][..len], results);
                Ok(())
            }
        }
    }

    fn run_routine(
        &self,
        routine: &Routine,
        code: &Executable,
        call: &mut Call<'_, '_>,
        block: Range<usize>,
        temporaries: &mut [[i64; BLOCK]],
    ) -> Result<(), Fault> {
        let mut arrays = SmallVec::<[Array<'_>; MAX_TEMPORARIES]>::new();
        for (position, words) in temporaries.iter_mut().enumerate() {
            let first = if position < self.uniform_stages { 0 } else { block.start };
            arrays.push(Array { first, ..Array::write(words) });
        }
        call.elements = Elements::Range(block);
        routine.run(code, call, &mut arrays)
    }
}
