"""A run's state, laid out for the loop's functions to be called on it from Python."""

import numpy as np

from scipy_cgx._front.policy import Policy
from scipy_cgx._front.running import workspace
from scipy_cgx._front.running.memory import Memory
from scipy_cgx._front.running.store import Store
from scipy_cgx._numba.interpreter import View
from scipy_cgx._state import State
from scipy_cgx._vectors.kernels.passes import BOX_KERNEL, KERNEL


def laid_out(x, box=None, **settings):
    """Return the state, the array of its rows and that of its pairs' scalars."""
    s, alive = State.from_buffer_copy(Policy().initial_state), []
    s.vectors.n = len(x)
    s.vectors.kernel = (BOX_KERNEL if box else KERNEL).address
    assign(View(s).settings, **settings)
    s.progress.pairs.room = s.settings.least_pairs = s.settings.most_pairs = s.settings.memory
    s.progress.pairs.may_scale = True
    count = workspace.assign_rows(s, bool(box), False, False)
    vectors = workspace.allocate_vectors(s, count, np.array(x, float), box, alive)
    workspace.allocate_queue(s, alive)
    memory = Memory(s, Store(vectors))
    s.alive = alive, vectors, memory
    return View(s), vectors, memory.scalars


def assign(record, **fields):
    for name, value in fields.items():
        setattr(record, name, value)


def with_fields(result, **fields):
    """A result to resume, with some fields of its state changed. `a__b` stands for `a.b`."""
    scalars = result.state["scalars"].copy()
    for name, value in fields.items():
        scalars[list(result.state["fields"]).index(name.replace("__", "."))] = value
    return {**result, "state": {**result.state, "scalars": scalars}}
