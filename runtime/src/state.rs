//! All that changes as a simulation runs, apart from its columns and its clocks.

use std::sync::Arc;

use saltate_ir::ArrayId;
use saltate_plan::{EventId, Extent, KernelId, MonitorId, PartId, PathwayId, Plan, PrimaryMap, SecondaryMap};

use crate::memory::column::{Buffer, ColumnView};
use crate::monitor::Recorder;
use crate::synapses::connectivity::Connectivity;
use crate::synapses::ellpack::Ellpack;
use crate::synapses::pathway::PathwayState;
use crate::threads::windows::Windows;

#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    /// The number of elements of each part.
    pub sizes: SecondaryMap<PartId, usize>,
    /// The ends of each part's synapses. A group has none.
    pub connectivity: SecondaryMap<PartId, Connectivity>,
    /// How threads split each part, unless it is a partitioned set.
    pub windows: SecondaryMap<PartId, Windows>,
    /// The number of blocks that sets are partitioned into. If it is more than 1, the number of shares must divide it.
    pub blocks: usize,
    /// For each event, the elements that fired last, in ascending order.
    pub fired: SecondaryMap<EventId, Vec<u32>>,
    pub pathways: PrimaryMap<PathwayId, PathwayState>,
    pub monitors: PrimaryMap<MonitorId, Recorder>,
    /// For a kernel that sums over synapses, the copy of them that it runs on, if there is one.
    pub sums: SecondaryMap<KernelId, Option<Arc<Ellpack>>>,
}

impl State {
    /// A column, in the order of its elements.
    pub fn view<'a>(&'a self, plan: &Plan, columns: &'a [Buffer], id: ArrayId) -> ColumnView<'a> {
        let (column, stored) = (plan.column(id), columns[id.index()].read());
        let is_reordered = column.extent == Extent::Each && !stored.is_empty();
        ColumnView { stored, places: self.connectivity[column.part].places().filter(|_| is_reordered) }
    }
}

/// The part that has an element for each value of a column, if there is one.
pub(crate) fn indexed_by(plan: &Plan, id: ArrayId) -> Option<PartId> {
    let column = plan.column(id);
    match column.extent {
        Extent::Each => Some(column.part),
        Extent::Sources => Some(plan.synapses(column.part)?.source),
        Extent::Targets => Some(plan.synapses(column.part)?.target),
        Extent::Shared | Extent::Candidates => None,
    }
}
