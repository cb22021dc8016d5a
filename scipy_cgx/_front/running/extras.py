"""What few runs ask for: an observer, workers, threads, complex steps, a check of the gradient."""

import functools
from contextlib import ExitStack

import numpy as np

from ..._differences import gradient_check
from ..._state import COMPLEX_STEP
from ..._workers import objective_pool
from . import batches, pacing
from .observer import Observer
from .plan import WATCHING_OPTIONS
from .run import Run


def connect(run: Run, stack: ExitStack) -> None:
    """`stack` is to close the pools and the progress bar."""
    s, options = run.s, run.arguments.options
    if run.arguments.callback is not None or any(map(options.get, WATCHING_OPTIONS)):
        run.observer = Observer(s, run.vectors, run.arguments, stack)
        s.hooks.observer = id(run.observer)
    if "workers" in options or s.settings.scheme == COMPLEX_STEP:
        _connect_batches(run, stack)
    if fan_out := pacing.fan_out_hook(s, options.get("threads", 1), stack):
        s.vectors.runner = run.hold(fan_out)
    if options.get("check_gradient") and run.objective.jac is not None and not s.progress.nfev:
        _check_gradient(run)


def _connect_batches(run: Run, stack: ExitStack) -> None:
    s, options, (fun, jac, args, *_) = run.s, run.arguments.options, run.objective
    evaluate = stack.enter_context(objective_pool(options.get("workers"), fun, args, run.space.n))
    if "maxtime" in options:
        evaluate = functools.partial(evaluate, stop=run.deadline)
    if "workers" in options and jac is None:
        s.hooks.batch = run.hold(batches.Batch(s, evaluate))
    if s.settings.scheme == COMPLEX_STEP:
        hooks = batches.complex_step_hooks(s, run.vectors, fun, args, evaluate)
        s.hooks.complex_gradient, s.hooks.complex_slope = map(run.hold, hooks)


def _check_gradient(run: Run) -> None:
    counts, x = run.s.progress, run.vectors[0]
    if (calls := gradient_check.most_calls(x.size)) >= run.s.settings.maxfun:
        raise ValueError(f"'check_gradient' takes {calls} calls, too many for 'maxfun'")
    if np.isfinite(x).all():
        f, g = run.objective.value_and_gradient(x.copy())
        counts.nfev, counts.njev = 1, g is not None or run.objective.jac is True
        if g is not None:
            value = functools.partial(run.counted_value, counts)
            gradient_check.check_gradient(
                value, x, f, g, run.arguments.box, run.arguments.gradient_hint
            )
        counts.check.slow_at += counts.nfev  # these do not make a run slow
