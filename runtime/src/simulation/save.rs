//! Taking a [`Snapshot`]. [`Simulation::resume`] is the way back.

use saltate_plan::{PartId, PrimaryMap};

use crate::memory::allocation::{Allocator, check_together};
use crate::setup::restore::is_saved;
use crate::{Error, Purpose, SavedMonitor, SavedPart, SavedSynapses, Simulation, Snapshot};

impl Simulation {
    /// A copy of the whole state. It is refused inside a step, and after a step has failed.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        self.check_failure()?;
        if self.is_inside_step() {
            return Err(Error::InsideStep);
        }
        let plan = &self.plan;
        check_together(Purpose::State, plan.parts.keys().map(|part| (part, self.saved_bytes(part))))?;
        let mut parts: PrimaryMap<PartId, SavedPart> = PrimaryMap::new();
        for part in plan.parts.keys() {
            parts.push(self.save_part(part)?);
        }
        for (id, event) in &plan.events {
            parts[event.part].events.insert(event.name.clone(), self.fired(id).to_vec());
        }
        let monitors = plan.monitors.iter().map(|(id, monitor)| {
            let variables = monitor.variables.iter().map(|(name, _)| name.clone()).collect();
            let saved = SavedMonitor { variables, recorded: self.recorded(id).clone() };
            ((monitor.name.clone(), monitor.folder().to_owned()), saved)
        });
        let parts = parts.into_iter().map(|(id, part)| (plan.parts[id].name.clone(), part)).collect();
        Ok(Snapshot { time: self.time, seed: self.seed, parts, monitors: monitors.collect() })
    }

    /// About how much memory the copy of a part takes.
    fn saved_bytes(&self, part: PartId) -> u64 {
        let columns = self.analysis.columns[part].iter().filter(|&&id| is_saved(self.plan.column(id)));
        let values: usize = columns.map(|id| self.columns[id.index()].read().len()).sum();
        8 * (values + self.state.connectivity[part].len()) as u64
    }

    fn save_part(&self, part: PartId) -> Result<SavedPart, Error> {
        let mut saved = SavedPart { size: self.size(part), ..SavedPart::default() };
        for &id in self.analysis.columns[part].iter().filter(|&&id| is_saved(self.plan.column(id))) {
            saved.columns.insert(self.plan.column(id).name.clone(), self.read_column(id));
        }
        if self.plan.synapses(part).is_some() {
            let allocator = Allocator(part, Purpose::Synapses);
            let pathways = self.analysis.pathways[part].iter();
            saved.synapses = Some(SavedSynapses {
                sources: allocator.collect(self.sources(part))?,
                targets: allocator.collect(self.targets(part))?,
                rules: self.state.connectivity[part].rules,
                in_flight: pathways.map(|&id| (self.plan.pathways[id].name.clone(), self.in_flight(id))).collect(),
            });
        }
        Ok(saved)
    }
}
