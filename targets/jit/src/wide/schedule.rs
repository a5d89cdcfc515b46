//! List scheduling of a basic block.
//!
//! A depth-first order needs few registers, but each instruction waits for the one before, and the processor looks
//! only some dozens ahead for other work. So that order is only the priority. The scheduler simulates a simple
//! processor, and fills each stall with a later instruction that is ready, as long as the register pressure allows.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::graph::{Action, Class, Graph, Id, Node};
use super::opcodes::{DIVIDE, Isa, SQRT};

/// The model's clock ticks this often in a cycle.
const TICKS: u64 = 10;
/// The ticks from one instruction on eight lanes to the next. No processor is this fast, so the order has slack.
const ISSUE: u64 = 4;
/// How many instructions that could come next are considered, and from how far ahead.
const CANDIDATES: usize = 24;
const REACH: usize = 400;
/// How many values of each [`Class`] may be live before nothing more is brought forward. There are fewer registers
/// than this, but a spill costs less than a wait.
const MAX_LIVE: [usize; 2] = [40, 5];
/// The limits for more than two interleaved vectors in sixteen registers. Those seldom stall, so a spill gains nothing.
const MAX_LIVE_UNDER_PRESSURE: [usize; 2] = [12, 5];

/// A block of up to so many instructions is not reordered. It fits the processor's out-of-order window, and its
/// registers are better spent on constants.
pub const SHORT: usize = 28;

pub struct Schedule {
    /// The nodes to emit, without those that are in memory already.
    pub order: Vec<Id>,
    /// The register pressure: the most vectors that are live at once.
    pub pressure: usize,
}

/// The nodes that the effects need, with the deepest operand of each first and the vectors in lockstep.
fn depth_first(graph: &Graph) -> Vec<Id> {
    let mut depths: Vec<u32> = Vec::with_capacity(graph.nodes.len());
    for node in &graph.nodes {
        depths.push(node.predecessors().map(|id| depths[id]).max().unwrap_or(0) + u32::from(node.action.latency()));
    }
    let mut seen: Vec<bool> = graph.nodes.iter().map(|node| node.location().is_some()).collect();
    let mut ranked: Vec<(usize, Id)> = Vec::new();
    for effects in &graph.effects {
        let mut pending: Vec<(Id, bool)> = effects.iter().rev().map(|&id| (id, false)).collect();
        let start = ranked.len();
        while let Some((id, is_ready)) = pending.pop() {
            if is_ready {
                ranked.push((ranked.len() - start, id));
            } else if !std::mem::replace(&mut seen[id], true) {
                pending.push((id, true));
                let others = pending.len();
                pending.extend(graph.nodes[id].predecessors().map(|id| (id, false)));
                pending[others..].sort_by_key(|&(id, _)| (depths[id], std::cmp::Reverse(id)));
            }
        }
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.into_iter().map(|(_, id)| id).collect()
}

/// Whether a node is placed just before its first use, to save a register. The processor starts such loads early anyway.
fn sinks_to_use(node: &Node) -> bool {
    matches!(node.action, Action::Load(_) | Action::Counter(_)) && node.after.is_empty()
}

pub fn schedule(graph: &Graph, isa: Isa) -> Schedule {
    let ranked = depth_first(graph);
    let mut states = vec![State::default(); graph.nodes.len()];
    for (rank, &id) in ranked.iter().enumerate() {
        graph.nodes[id].operands.iter().for_each(|&operand| states[operand].uses += 1);
        for before in graph.nodes[id].predecessors() {
            if graph.nodes[before].location().is_none() && !sinks_to_use(&graph.nodes[before]) {
                states[before].successors.push(rank as u32);
                states[id].waits_for += 1;
            }
        }
    }
    let is_first = |&rank: &usize| states[ranked[rank]].waits_for == 0 && !sinks_to_use(&graph.nodes[ranked[rank]]);
    let available = (0..ranked.len()).filter(is_first).collect();
    let schedule = Schedule { order: Vec::with_capacity(ranked.len()), pressure: 0 };
    let mut scheduler =
        ListScheduler { graph, isa, ranked, states, available, live: [0; 2], now: 0, divider: 0, schedule };
    while let Some(rank) = scheduler.choose() {
        scheduler.available.remove(&rank);
        scheduler.issue(scheduler.ranked[rank]);
    }
    scheduler.schedule
}

#[derive(Clone, Default)]
struct State {
    /// The ranks of the nodes that wait for this one.
    successors: SmallVec<[u32; 4]>,
    waits_for: u32,
    /// How many readers are yet to come.
    uses: u32,
    /// When its operands are ready.
    ready: u64,
    is_issued: bool,
}

struct ListScheduler<'a> {
    graph: &'a Graph,
    isa: Isa,
    /// The depth-first order. A position in it is a rank.
    ranked: Vec<Id>,
    states: Vec<State>,
    /// The ready list: the ranks of the nodes whose predecessors are all issued.
    available: BTreeSet<usize>,
    /// The number of live values of each [`Class`].
    live: [usize; 2],
    now: u64,
    /// When the divider is free.
    divider: u64,
    schedule: Schedule,
}

impl ListScheduler<'_> {
    fn divides(&self, id: Id) -> bool {
        matches!(self.graph.nodes[id].action, Action::Apply(DIVIDE | SQRT, _))
    }

    fn start(&self, id: Id) -> u64 {
        self.states[id].ready.max(if self.divides(id) { self.divider } else { 0 }).max(self.now)
    }

    /// Whether there is a register for the result of a node.
    fn fits(&self, id: Id) -> bool {
        let node = &self.graph.nodes[id];
        let frees_one = |&operand: &Id| {
            let (state, uses) = (&self.states[operand], node.operands.iter().filter(|&&it| it == operand).count());
            state.is_issued && state.uses as usize == uses && self.graph.nodes[operand].class == node.class
        };
        let class = node.class as usize;
        let is_under_pressure = self.graph.effects.len() > 2 && !self.isa.is_avx512();
        let max_live = if is_under_pressure { MAX_LIVE_UNDER_PRESSURE } else { MAX_LIVE };
        !node.action.has_result() || self.live[class] < max_live[class] || node.operands.iter().any(frees_one)
    }

    /// The rank of the node that can start soonest.
    fn choose(&self) -> Option<usize> {
        let first = *self.available.first()?;
        let mut best = (self.start(self.ranked[first]), first);
        let candidates = if self.ranked.len() > SHORT { CANDIDATES } else { 0 };
        for &rank in self.available.range(first + 1..first + REACH).take(candidates) {
            if best.0 == self.now {
                break;
            }
            let start = self.start(self.ranked[rank]);
            if start < best.0 && self.fits(self.ranked[rank]) {
                best = (start, rank);
            }
        }
        Some(best.1)
    }

    fn issue(&mut self, id: Id) {
        let (graph, node) = (self.graph, &self.graph.nodes[id]);
        for before in node.predecessors() {
            if sinks_to_use(&graph.nodes[before]) && !self.states[before].is_issued {
                self.append(before);
            }
        }
        let start = self.start(id);
        self.append(id);
        // A vector of eight takes twice as long as one of four, on most processors.
        let lanes = self.isa.lanes() as u64;
        self.now = start + ISSUE * lanes / 8;
        if self.divides(id) {
            self.divider = start + TICKS * lanes * u64::from(node.action.latency()) / 12;
        }
        for rank in std::mem::take(&mut self.states[id].successors) {
            let state = &mut self.states[self.ranked[rank as usize]];
            state.ready = state.ready.max(start + TICKS * u64::from(node.action.latency()));
            state.waits_for -= 1;
            if state.waits_for == 0 {
                self.available.insert(rank as usize);
            }
        }
    }

    fn append(&mut self, id: Id) {
        let node = &self.graph.nodes[id];
        for &operand in &node.operands {
            let state = &mut self.states[operand];
            state.uses -= 1;
            self.live[self.graph.nodes[operand].class as usize] -= usize::from(state.is_issued && state.uses == 0);
        }
        self.states[id].is_issued = true;
        self.live[node.class as usize] += usize::from(self.states[id].uses > 0);
        self.schedule.pressure = self.schedule.pressure.max(self.live[Class::Vector as usize]);
        self.schedule.order.push(id);
    }
}
