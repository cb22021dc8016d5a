"""Every method on every problem."""

import errno
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from .._extras import require
from .._workers import as_finished, read_workers
from .._workers.processes import ProcessPool
from ..problems import Problem
from ._entrants import Entrant, read_entrants
from ._fairness import setup_of, warn_of_unequal_setups, warn_of_unused_rules
from ._referee import check_options, run
from ._rules import Rules
from ._run_file import RunFile
from ._table import identify, key, one_line, to_table

if TYPE_CHECKING:
    import pandas


def compare(
    methods: Any,
    problems: Problem | Iterable[Problem],
    *,
    gtol: float = 1e-6,
    norm: float = 2,
    maxiter: int = 20_000,
    maxfun: int = 1_000_000,
    gradient: bool = True,
    keep_x: bool = False,
    output: str | os.PathLike[str] | None = None,
    workers: Any = None,
    progress: bool = True,
) -> "pandas.DataFrame":
    """Run each method on each problem, under one stopping rule and budget.

    Parameters
    ----------
    methods
        A list, or a dict from label to method. A method is one of ours or its name, the name of one
        of SciPy's, "CG_DESCENT", a callable that `minimize` would take, or a pair
        `(method, options)`. Our CG rules get `rescale=False` unless their options say otherwise.
    problems
        Problems from `scipy_cgx.problems`.
    gtol, norm
        A run succeeds if it ends where this norm of the problem's gradient is at most `gtol`,
        whatever the method reports. Central differences stand in for a missing `jac`.
        With bounds it is the projected gradient.
    maxiter, maxfun
        The budget of a run. `maxfun` caps calls of `fun`, differences included, and calls of `jac`.
    gradient
        If False, the methods are not given `jac`.
    keep_x
        Whether to add the column `x`: where each run ended. `output` does not store it, so it is
        None for a run from there.
    output
        A CSV file that gains a line as each run ends. Runs that it holds are not repeated, unless
        they raised or you have since edited the method's code. A problem is known by its name, size
        and start, so rename one that you edit.
    workers
        A number of processes (-1 for all cores), a function like `map`, an executor or a Dask
        client.
    progress
        Whether to show a bar on standard error.

    Returns
    -------
    One row a run: `method`, `problem`, `n`, `start`, `success`, `outcome` ("solved", "budget",
    "stopped" or "error"), `nit`, `nfev`, `njev`, `nrestart`, `seconds`, `cpu_seconds`, `fun`,
    `gnorm`, `f_error`, `x_error`, `message` and `solver`. Our methods also fill `line_search`,
    `c1`, `c2` and `restart`. A run that raises is a row too.

    Warns
    -----
    OptimizeWarning
        If the CG rules in the table differ in their searches, constants or restarts, or if a rule
        of yours restarts at nearly every step.
    """
    rules = Rules.checked(gtol, norm, maxiter, maxfun, gradient)
    entrants, problems = read_entrants(methods), _read_problems(problems)
    if twice := _repeated(one_line(entrant.label) for entrant in entrants):
        raise ValueError(f"two methods are labelled {twice!r}; pass a dict from label to method")
    _check_bounds(entrants, problems)
    require("pandas", "bench")
    tqdm = require("tqdm.auto", "bench").tqdm if progress else None
    tasks = {
        key(identify(e, problem)): (e, problem, rules, keep_x)
        for problem in problems
        for e in entrants
    }

    file = None if output is None else RunFile(output)
    if file:
        file.check_fits(str(rules), {one_line(e.label): one_line(e.solver) for e in entrants})
    saved = {k: file.finished(identify(*task[:2])) for k, task in tasks.items()} if file else {}
    rows = {k: row for k, row in saved.items() if row}
    to_do = [task for k, task in tasks.items() if k not in rows]

    pool = read_workers(workers, len(to_do))
    with ExitStack() as stack:
        for entrant, problem in {task[0]: task[1] for task in reversed(to_do)}.items():
            check_options(entrant, problem, rules)
        setups = {e: setup_of(e, problems[0], rules.gradient) for e in entrants if e.is_ours}
        warn_of_unequal_setups(setups)
        described = {one_line(e.label): setup._asdict() for e, setup in setups.items()}
        if file and to_do:
            file.open_for(str(rules), [identify(*task[:2]) for task in to_do])
        work: Any = run, to_do
        if isinstance(pool, ProcessPool):  # it learns of functions and their modules as it starts
            work = partial(_run_at, to_do), range(len(to_do))
        # Processes start here, before the bar's thread would rule out a fork.
        finished = stack.enter_context(as_finished(pool if to_do else None, *work))
        bar = tqdm and stack.enter_context(
            tqdm(total=len(tasks), initial=len(tasks) - len(to_do), unit=" runs")
        )
        for row in finished:
            row |= described.get(row["method"], {})
            rows[key(row)] = row
            if file:
                file.append(row)
            if bar is not None:
                bar.update()
    table = to_table((rows[k] for k in tasks), str(rules))
    warn_of_unused_rules(entrants, table)
    return table.assign(x=[rows[k].get("x") for k in tasks]) if keep_x else table


def _run_at(tasks: list[Any], index: int) -> Any:
    return run(tasks[index])


def read_runs(path: str | os.PathLike[str]) -> "pandas.DataFrame":
    """The table of all the runs in an `output` file of `compare`, which is left as it is.

    If the file holds runs from several versions of a method's code, each version is labelled with
    its digest, as in "mine #1f0c93ab", so that no table mixes them.
    """
    file = RunFile(path)
    if not file.path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(file.path))
    return to_table(file.every_row(), file.settings)


def _read_problems(given: Any) -> list[Problem]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    problems = list(given) if is_many else [given]
    if not problems:
        raise ValueError("'problems' is empty")
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(
                "'problems' must come from problems.get, problems.suite or problems.Problem, "
                f"but holds {problem!r:.60}"
            )
    if twice := _repeated(f"{one_line(p.name)} with n={p.n} from {p.start}" for p in problems):
        raise ValueError(f"{twice} is in 'problems' twice; drop or rename one")
    return problems


def _check_bounds(entrants: list[Entrant], problems: list[Problem]) -> None:
    bounded = next((problem for problem in problems if problem.bounds), None)
    for entrant in entrants:
        if bounded and not entrant.takes_bounds:
            raise ValueError(f"{entrant.label} takes no bounds, but {bounded.name} has them")


def _repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
