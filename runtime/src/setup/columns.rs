//! The first values of a column.

use std::iter::repeat;

use saltate_ir::{ArrayId, Scalar};
use saltate_plan::{Column, Side, Start};

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::memory::column::Buffer;
use crate::setup::restore::SavedColumn;
use crate::synapses::connectivity::{Connectivity, Targets};

/// A column that is about to be made.
pub(super) struct StartValues<'a> {
    pub id: ArrayId,
    pub column: &'a Column,
    pub len: usize,
    /// That of its part, not reordered yet.
    pub connectivity: &'a Connectivity,
    pub allocator: Allocator,
}

impl StartValues<'_> {
    /// The column with its start values, but for the first ones if they are `saved`.
    pub fn buffer(&self, saved: Option<SavedColumn<'_>>) -> Result<Buffer, Error> {
        let Self { connectivity, allocator, len, .. } = *self;
        let integer = |value: u32| Scalar::Integer(value.into());
        match (&self.column.start, saved) {
            (_, Some(saved)) if saved.len == len => self.filled(saved.values()),
            (Start::Fill(value), None) => self.filled(repeat(*value)),
            (Start::Fill(value), Some(saved)) => self.filled(saved.values().chain(repeat(*value))),
            (Start::Given(given), _) if given.len() != len => {
                Err(Error::GivenLength { column: self.id, expected: len })
            }
            (Start::Given(given), None) => self.filled(given.iter()),
            (Start::Given(given), Some(saved)) => self.filled(saved.values().chain(given.iter().skip(saved.len))),
            (Start::Count, _) => self.filled(repeat(integer(connectivity.len() as u32))),
            (Start::SourceIndex, _) => self.filled(connectivity.sources().map(integer)),
            (Start::TargetIndex, _) => match &connectivity.targets {
                Targets::Wide(targets) => Ok(Buffer::Targets(targets.clone())),
                Targets::Narrow(_) => self.filled(connectivity.targets().map(integer)),
            },
            (Start::Outgoing, _) => self.filled(self.counts(connectivity.sources())?.into_iter().map(integer)),
            (Start::Incoming, _) => self.filled(self.counts(connectivity.targets())?.into_iter().map(integer)),
            (Start::MultisynapticIndex, _) => {
                self.filled(multisynaptic_indices(connectivity, allocator)?.into_iter().map(integer))
            }
        }
    }

    fn filled(&self, values: impl Iterator<Item = Scalar>) -> Result<Buffer, Error> {
        Buffer::new(self.column.storage, self.id.index(), self.len, values, self.allocator)
    }

    /// How often each cell is among `ends`.
    fn counts(&self, ends: impl Iterator<Item = u32>) -> Result<Vec<u32>, Error> {
        let mut counts = self.allocator.zeros(self.len)?;
        ends.for_each(|end| counts[end as usize] += 1);
        Ok(counts)
    }
}

/// For each synapse, the number of earlier ones with the same two ends.
fn multisynaptic_indices(connectivity: &Connectivity, allocator: Allocator) -> Result<Vec<u32>, Error> {
    let by_source = connectivity.by_cell(Side::Pre, allocator)?;
    let mut indices = allocator.zeros(connectivity.len())?;
    let mut seen: Vec<u32> = allocator.zeros(connectivity.cells(Side::Post))?;
    for source in 0..by_source.rows() {
        let synapses = by_source.row(source).map(|entry| by_source.synapse(entry) as usize);
        for synapse in synapses.clone() {
            let seen = &mut seen[connectivity.target_at(synapse) as usize];
            indices[synapse] = *seen;
            *seen += 1;
        }
        synapses.for_each(|synapse| seen[connectivity.target_at(synapse) as usize] = 0);
    }
    Ok(indices)
}
