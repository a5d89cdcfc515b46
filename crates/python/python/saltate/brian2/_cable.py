"""The cable equation of a `SpatialNeuron`: a step of backward Euler, solved on the tree as Hines did.

The nodes of the tree are the compartments, and after them the ends of the sections, which have no membrane. From the
leaves to the root, each node folds its subtree into its parent as one conductance and one current. The voltages then
follow from the root to the leaves.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from saltate.brian2._steps import Compiled, Job
from saltate.brian2._translate import KernelDraft


class _Array:
    """An array of ours, in the form of one of Brian's variables."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.dtype, self.get_value = values.dtype, lambda: values


def _tree(job: Job) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.int32]]:
    """Each node's parent, the conductance between them, and the nodes in an order that has parents first."""
    starts, stops, size = job.value("_starts"), job.value("_ends"), int(job.value("N"))
    # Brian keeps the inverse resistance of each half of a compartment, less the resistivity, as a length.
    near, far = (job.value(name).astype(float) / job.value("Ri").item() for name in ("r_length_1", "r_length_2"))
    parents = np.arange(-1, size + len(starts), dtype=np.int32)
    conductances = np.zeros(len(parents))
    conductances[1:size] = 1 / (1 / far[:-1] + 1 / near[1:])
    parents[starts], conductances[starts] = size + job.value("_morph_parent_i"), near[starts]
    parents[size] = size
    parents[size + 1 :], conductances[size + 1 :] = stops - 1, far[stops - 1]
    # Brian numbers the sections depth first.
    sections = (np.r_[start:stop, size + 1 + k] for k, (start, stop) in enumerate(zip(starts, stops, strict=True)))
    return parents, conductances, np.concatenate([[size], *sections]).astype(np.int32)


def compile_cable(job: Job, membrane: KernelDraft) -> Compiled:
    """`membrane` computes the total conductance `_gtot` and the current `_I0` of the membrane, for each area."""
    parents, axial, outwards = _tree(job)
    size, inwards = int(job.value("N")), outwards[:0:-1].copy()
    work = np.zeros((3, len(parents)))
    conductances, currents, voltages = work
    without_membrane = work[:2, size:]

    area, capacity, v = membrane.name("area"), f"{membrane.name('Cm')}/{membrane.name('dt')}", membrane.name("v")
    membrane.assign(membrane.keep("_G", conductances[:size]), f"{area}*({capacity} + {membrane.name('_gtot')})")
    membrane.assign(membrane.keep("_I", currents[:size]), f"{area}*({capacity}*{v} + {membrane.name('_I0')})")

    def on_tree(*arrays: NDArray[Any]) -> tuple[KernelDraft, list[str]]:
        """A kernel, with its names for the axial conductance and for each array at a node and at its parent."""
        draft = KernelDraft(job.generator, {})
        parent, names = draft.array("_parent", _Array(parents)), [draft.array("_axial", _Array(axial))]
        for number, array in enumerate(map(_Array, arrays)):
            names += [draft.array(f"_own{number}", array), draft.array(f"_above{number}", array, through=parent)]
        return draft, names

    fold, (g, own_g, parent_g, own_i, parent_i) = on_tree(conductances, currents)
    fold.assign("share", f"{g}/({g} + {own_g})")
    fold.assign(parent_g, f"{parent_g} + share*{own_g}")
    fold.assign(parent_i, f"{parent_i} + share*{own_i}")

    spread, (g, own_g, _, own_i, _, own_v, parent_v) = on_tree(conductances, currents, voltages)
    spread.assign(own_v, f"({own_i} + {g}*{parent_v})/({g} + {own_g})")

    store = KernelDraft(job.generator, {})
    new, v = store.keep("_new", voltages[:size]), store.name("v")
    store.assign(store.name("Ic"), f"{store.name('Cm')}*({new} - {v})/{store.name('dt')}")
    store.assign(v, new)

    drafts = (membrane, fold, spread, store)
    run_membrane, run_fold, run_spread, run_store = (draft.compile().run for draft in drafts)

    def step() -> None:
        without_membrane.fill(0)
        run_membrane(size)
        run_fold(inwards)
        run_spread(outwards)
        run_store(size)

    return Compiled("\n".join(draft.text for draft in drafts), step)
