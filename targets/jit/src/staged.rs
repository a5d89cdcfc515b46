//! Running the stages of a [split](crate::split) kernel, block by block.

use std::ops::Range;

use saltate_ir::{Array, ArrayUse, Call, Elements, Fault};
use smallvec::SmallVec;

use crate::memory::Executable;
use crate::routine::{Request, Routine, Workspace};
use crate::split::MOST_TEMPORARIES;

/// So many elements go through both stages while their temporaries are in the first-level cache.
const BLOCK: usize = 512;

/// The most consecutive elements of a list that an early stage computes at once.
pub const MOST_AT_ONCE: usize = 8;

/// What the JIT keeps in a thread's [`Scratch`](saltate_ir::Scratch).
#[derive(Default)]
pub struct Reused {
    pub workspace: Workspace,
    temporaries: Vec<[i64; BLOCK]>,
}

pub struct Staged {
    /// The arrays of the whole kernel.
    pub arrays: Vec<ArrayUse>,
    pub early: Routine,
    /// Whether the early stage takes positions in a list, and not elements.
    pub of_list: bool,
    pub late: Option<Routine>,
    pub temporaries: usize,
}

/// Whether an element occurs twice among those that are computed at once, so that one would miss the other's stores.
fn has_near_repeat(list: &[u32]) -> bool {
    // These loops have no early exit, so that they become vector code.
    let pairs = |distance: usize| list.iter().zip(list.get(distance..).unwrap_or_default());
    let is_ascending = pairs(1).fold(true, |all, (a, b)| all & (a < b));
    !is_ascending && (1..MOST_AT_ONCE).any(|distance| pairs(distance).fold(false, |any, (a, b)| any | (a == b)))
}

impl Staged {
    /// Runs it on one element or more.
    pub fn run(&self, code: &Executable, call: Call<'_, '_>) -> Result<(), Fault> {
        call.check(&self.arrays)?;
        let (mut request, Reused { workspace, temporaries }) = Request::split(call);
        temporaries.resize(temporaries.len().max(self.temporaries), [0; BLOCK]);
        let mut run_block = |request: &mut Request<'_, '_>, elements: Range<usize>, list: &[u32]| {
            let temporaries = temporaries[..self.temporaries].iter_mut().map(|words| Array::write(words));
            let mut extra: SmallVec<[Array<'_>; 1 + MOST_TEMPORARIES]> = SmallVec::new();
            extra.extend([Array::read(list)].into_iter().chain(temporaries));
            for (stage, elements) in [(Some(&self.early), elements.clone()), (self.late.as_ref(), 0..elements.len())] {
                extra.iter_mut().for_each(|array| array.first = elements.start);
                request.elements = Elements::Range(elements);
                stage.map_or(Ok(()), |stage| stage.run(code, request, &mut extra, workspace))?;
            }
            Ok(())
        };
        match (request.elements.clone(), self.of_list) {
            (Elements::Range(all), false) => blocks(all).try_for_each(|block| run_block(&mut request, block, &[])),
            (Elements::Range(all), true) => blocks(all).try_for_each(|block| {
                let list: [u32; BLOCK] = std::array::from_fn(|offset| (block.start + offset) as u32);
                run_block(&mut request, 0..block.len(), &list)
            }),
            (Elements::List(list), false) => list
                .iter()
                .try_for_each(|&element| run_block(&mut request, element as usize..element as usize + 1, &[])),
            (Elements::List(list), true) => (list.chunks(BLOCK))
                .flat_map(|block| block.chunks(if has_near_repeat(block) { 1 } else { BLOCK }))
                .try_for_each(|block| run_block(&mut request, 0..block.len(), block)),
        }
    }
}

fn blocks(all: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    all.clone().step_by(BLOCK).map(move |start| start..all.end.min(start + BLOCK))
}
