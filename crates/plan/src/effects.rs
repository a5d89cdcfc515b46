//! What an action reads and writes. Fusion, caching, time tiling and the split among threads all ask this.
//!
//! The pathway `v_post += w` has these effects:
//!
//! | resource | read | written | reach |
//! | --- | --- | --- | --- |
//! | the columns `w` and `j` | yes | no | `Own` |
//! | the column `v` | yes | yes | `Target` |
//! | the source's event | yes | no | `Anywhere` |
//! | its queue | yes | yes | `Anywhere` |
//!
//! Every column that it writes is reached at the target, so threads may split it by targets. Had it also read `v_pre`
//! of the same group, `v` would be reached `Anywhere`, and they could not.

use std::collections::BTreeMap;

use saltate_ir::{Access, ArrayId, Kernel, Op, Value};

use crate::{Action, Connect, EventId, Extent, MonitorId, Over, PartId, PathwayId, Plan, Start};

/// A piece of a simulation's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Resource {
    /// A column.
    Column(ArrayId),
    /// The list of the elements that fired.
    Event(EventId),
    /// The spikes in flight on a pathway.
    Queue(PathwayId),
    /// What a monitor has recorded.
    Monitor(MonitorId),
    /// Whatever the host's stateful functions keep.
    HostState,
}

/// Where in a resource the work for one element of the action's [subject](Plan::subject) goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// To that element alone.
    Own,
    /// To the source of that synapse alone, in a column with a value for each source.
    Source,
    /// To the target of that synapse alone, in a column with a value for each target.
    Target,
    /// To any place, to a shared value, or to more than one of the above.
    Anywhere,
}

/// How one resource is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effect {
    /// Whether it is read.
    pub read: bool,
    /// Whether it is written.
    pub written: bool,
    /// Where.
    pub reach: Reach,
}

impl Effect {
    /// Both uses together.
    #[must_use]
    pub fn merged(self, other: Self) -> Self {
        let reach = if self.reach == other.reach { self.reach } else { Reach::Anywhere };
        Self { read: self.read || other.read, written: self.written || other.written, reach }
    }
}

/// All that an action reads and writes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Effects {
    resources: BTreeMap<Resource, Effect>,
    calls_host: bool,
}

impl Effects {
    /// Whether it is a host task. That may read and write every resource, though it lists none.
    pub fn calls_host(&self) -> bool {
        self.calls_host
    }

    /// The resources that it uses, in order.
    pub fn iter(&self) -> impl Iterator<Item = (Resource, Effect)> + Clone + '_ {
        self.resources.iter().map(|(&resource, &effect)| (resource, effect))
    }

    /// The columns among them.
    pub fn columns(&self) -> impl Iterator<Item = (ArrayId, Effect)> + Clone + '_ {
        self.iter().filter_map(|(resource, effect)| match resource {
            Resource::Column(column) => Some((column, effect)),
            _ => None,
        })
    }

    /// How it uses a resource that it lists.
    pub fn get(&self, resource: Resource) -> Option<Effect> {
        self.resources.get(&resource).copied()
    }

    /// Whether it may read a resource.
    pub fn reads(&self, resource: Resource) -> bool {
        self.calls_host || self.get(resource).is_some_and(|effect| effect.read)
    }

    /// Whether it may write a resource.
    pub fn writes(&self, resource: Resource) -> bool {
        self.calls_host || self.get(resource).is_some_and(|effect| effect.written)
    }

    /// The resources that both use and at least one writes, each with both uses merged.
    pub fn dependences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (Resource, Effect)> + 'a {
        let common = self.iter().filter_map(|(resource, own)| Some((resource, own.merged(other.get(resource)?))));
        common.filter(|(_, effect)| effect.written)
    }

    /// Whether it matters which of the two comes first.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        self.calls_host || other.calls_host || self.dependences(other).next().is_some()
    }

    /// Whether every column that it writes is reached in one of these ways, and the host sees nothing of it.
    ///
    /// With `[Own]`, its elements may be computed in any order or at once. With `[Own, Target]`, so may synapses that
    /// have different targets.
    pub fn writes_only_at(&self, reaches: &[Reach]) -> bool {
        !self.writes(Resource::HostState)
            && self.columns().all(|(_, effect)| !effect.written || reaches.contains(&effect.reach))
    }

    fn add(&mut self, resource: Resource, effect: Effect) {
        self.resources.entry(resource).and_modify(|known| *known = known.merged(effect)).or_insert(effect);
    }

    fn read(&mut self, resource: Resource, reach: Reach) {
        self.add(resource, Effect { read: true, written: false, reach });
    }

    fn write(&mut self, resource: Resource, reach: Reach) {
        self.add(resource, Effect { read: false, written: true, reach });
    }

    fn update(&mut self, resource: Resource) {
        self.add(resource, Effect { read: true, written: true, reach: Reach::Anywhere });
    }
}

impl Plan {
    /// What an action reads and writes.
    pub fn effects(&self, action: Action) -> Effects {
        let mut effects = Effects::default();
        if let (Some(kernel), Some(part)) = (action.kernel(), self.subject(action)) {
            self.add_kernel(&mut effects, &self.kernels[kernel], Some(part));
        }
        match action {
            Action::Create(part) => self.add_creation(&mut effects, part),
            Action::Run { over: Over::Fired(event), .. } => effects.read(Resource::Event(event), Reach::Own),
            Action::Run { over: Over::Once | Over::All | Over::Span(_) | Over::Monitored(_), .. } => {}
            Action::Clear { column, .. } => effects.write(Resource::Column(column), self.own_reach(column)),
            Action::Record(id) => {
                let monitor = &self.monitors[id];
                for &(_, column) in &monitor.variables {
                    effects.read(Resource::Column(column), self.own_reach(column));
                }
                if let Some(event) = monitor.event() {
                    effects.read(Resource::Event(event), Reach::Own);
                }
                effects.update(Resource::Monitor(id));
            }
            Action::Fire { event, .. } | Action::FireGiven(event) => effects.write(Resource::Event(event), Reach::Own),
            Action::Deliver { pathway: id, .. } => {
                let pathway = &self.pathways[id];
                if let Some(delay) = pathway.delay {
                    effects.read(Resource::Column(delay), self.own_reach(delay));
                }
                effects.read(Resource::Event(pathway.event), Reach::Anywhere);
                effects.update(Resource::Queue(id));
            }
            Action::Host(_) => effects.calls_host = true,
        }
        effects
    }

    fn add_creation(&self, effects: &mut Effects, part: PartId) {
        for (id, _) in self.columns().filter(|(_, column)| column.part == part) {
            effects.write(Resource::Column(id), Reach::Anywhere);
        }
        for connect in self.synapses(part).iter().flat_map(|synapses| &synapses.rules) {
            if let Connect::Rule(rule) = connect {
                for kernel in rule.kernels() {
                    self.add_kernel(effects, &self.kernels[kernel], None);
                }
            }
        }
    }

    /// `subject` is the part whose elements the kernel runs on. The kernels of a connection rule have none.
    fn add_kernel(&self, effects: &mut Effects, kernel: &Kernel, subject: Option<PartId>) {
        for inst in &kernel.insts {
            let (Op::Load(array, index) | Op::Store { array, index, .. }) = inst.op else { continue };
            let reach = subject.map_or(Reach::Anywhere, |subject| self.reach(kernel, subject, array, index));
            let written = matches!(inst.op, Op::Store { .. });
            effects.add(Resource::Column(array), Effect { read: !written, written, reach });
        }
        if kernel.has_state() {
            effects.update(Resource::HostState);
        }
    }

    fn reach(&self, kernel: &Kernel, subject: PartId, array: ArrayId, index: Value) -> Reach {
        let column = self.column(array);
        let is_own = column.part == subject;
        match kernel.inst(index).op {
            // A kernel that also reaches the array in another way is lent all of it, so `Access` must agree.
            Op::Element if is_own && access(kernel, array) == Some(Access::Element) => self.own_reach(array),
            Op::Load(ends, at) if kernel.inst(at).op == Op::Element && self.column(ends).part == subject => {
                let Some(synapses) = self.synapses(subject) else { return Reach::Anywhere };
                let has_each = |group: PartId, extent: Extent| {
                    (column.part == group && column.extent == Extent::Each) || (is_own && column.extent == extent)
                };
                match self.column(ends).start {
                    Start::SourceIndex if has_each(synapses.source, Extent::Sources) => Reach::Source,
                    Start::TargetIndex if has_each(synapses.target, Extent::Targets) => Reach::Target,
                    _ => Reach::Anywhere,
                }
            }
            _ => Reach::Anywhere,
        }
    }

    fn own_reach(&self, column: ArrayId) -> Reach {
        if self.column(column).extent == Extent::Each { Reach::Own } else { Reach::Anywhere }
    }
}

fn access(kernel: &Kernel, array: ArrayId) -> Option<Access> {
    Some(kernel.arrays[kernel.slot(array)?].access)
}
