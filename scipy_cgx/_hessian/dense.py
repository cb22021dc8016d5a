"""Measuring the Hessian, a block of lines at a time, into a model of conjugate rows.

Each row of BASIS is a move of unit curvature, conjugate to the others once negative curvatures are
reflected, so the inverse Hessian is `BASIS.T @ BASIS`. Each row of DUALS is the Hessian times its
move. The first block is the axes. Curvatures that are lost in a block's errors make up the next,
which is measured along their own directions, with intervals that suit them.
"""

import math

import numpy as np

from .._check.decision import SHORT, UNSEEN, has_gone
from .._check.records import Line
from .._differences import probes, sampling
from .._differences.axes import FLAT, first_step, open_axis
from .._differences.intervals import (
    LEAST_RATIO,
    LINE_DOUBLES,
    add_row,
    along,
    by_values,
    choose_nodes,
    find_intervals,
    open_line,
    place,
    renew_changes,
)
from .._differences.stencil import limits
from .._differences.work import (
    BASIS,
    BIAS,
    BLOCK,
    CHANGES,
    CURVATURES,
    DUALS,
    GUESS,
    HINT,
    KINDS,
    NEGATIVE,
    PRODUCTS,
    RESOLVED,
    SCRATCH,
    SQUARES,
    UNRESOLVED,
    VALUES,
    G,
    address_of,
    is_active,
    iterate,
    line_at,
    matrix_address,
    matrix_row,
    multiple_within_radius,
    vector,
)
from .._numba.intrinsics import fields_of, floats_at
from .._numba.jit import jitted
from .._numba.lapack import decompose_symmetric
from .._qp.active_set import add_multiple
from .._state import State
from .._vectors.kernels.vectors import copy, dot, fill
from . import accuracy

TRUNCATION = 1e-5  # of a Hessian by one-sided differences, once its diagonal is 1
WEAK = 30.0  # times the Hessian's error: a curvature that is known to less than 3%
WEAKEST_WORTH_KEEPING = 0.1
CLEARLY_NEGATIVE = 3.0  # likewise
SLIGHTLY_NEGATIVE = 1e-2  # of the diagonal
STILL_FLAT = 1e-2  # the curvature given to a direction that even a long interval finds flat
LEAST_CURVATURE = 1e-290  # or its inverse, the most, for which the algebra stays in range
WEAK_RATIO = 1e4  # second differences over the noise: longer intervals would feel a valley's bend
WEAK_SLACK = 3.0  # a factor on those intervals
MOST_BLOCKS = 5


@jitted
def _row_line(s: State, k: int) -> Line:
    return line_at(s, s.vectors.n + k)


@jitted
def _open_row(s: State, k: int) -> bool:
    """Returns whether the box leaves room. It takes half, so two such steps are inside too."""
    move, x, line = matrix_row(s, BASIS, k), iterate(s), _row_line(s, k)
    ahead = behind = math.inf
    for i in range(s.vectors.n):
        if move[i]:
            lower, upper = limits(s, i)
            up, down = (upper - x[i]) / abs(move[i]), (x[i] - lower) / abs(move[i])
            ahead = min(ahead, up if move[i] > 0 else down)
            behind = min(behind, down if move[i] > 0 else up)
    open_line(line, -1, k, 0.0, ahead / 2, behind / 2)
    unit = np.sqrt(s.exam.weak_aim.target)
    line.shortest, line.modest, line.reach = (
        1e-6 * unit,
        math.inf,
        multiple_within_radius(s, move) / 2,
    )
    line.step, line.has_answered = min(unit, line.reach), True
    line.both_sides = s.settings.scheme != 0
    return max(line.outward, line.inward) >= 2 * line.step


@jitted
def _assume_reading(s: State, line: Line) -> None:
    """For a row that is known."""
    reading = line.reading
    reading.near, reading.far = choose_nodes(line)
    reading.first = along(s, line, vector(s, G)) * reading.near
    reading.second = reading.near * reading.near
    reading.rise = reading.second / 2 + reading.first
    reading.far_rise = reading.second / 2 - reading.first


@jitted
def _measure_products(s: State, start: int, end: int, rank: int) -> None:
    """PRODUCTS[i, j]: the mixed difference over the intervals of line i, in the block, and line j.

    Between rows, values go both ways, which cancels the cubic terms.
    """
    results, f = floats_at(matrix_address(s, SCRATCH), 2 * rank * rank), s.progress.iterate.f
    for has_values in range(2 if s.settings.scheme else 1):
        for i in range(start, end):
            line, products = _row_line(s, i), matrix_row(s, PRODUCTS, i)
            for j in range(rank):
                other, index = _row_line(s, j), 2 * (i * rank + j)
                a, b = line.reading, other.reading
                if not s.settings.scheme:
                    products[j] = along(s, other, matrix_row(s, CHANGES, line.slot)) * b.near
                    continue
                products[j] = a.second
                if i <= j < end:
                    continue
                sides = 2 if line.axis < 0 and a.far * a.near < 0 and b.far * b.near < 0 else 1
                total = 0.0
                for side in range(sides):
                    if has_values:
                        rises = a.far_rise + b.far_rise if side else a.rise + b.rise
                        term = results[index + side] - f - rises
                        total += term / sides if math.isfinite(term) else 0.0
                    else:
                        place(s, line, a.far if side else a.near, other, b.far if side else b.near)
                        probes.submit(s, probes.is_far(s), results, index + side)
                products[j] = total
                if start <= j < i:
                    matrix_row(s, PRODUCTS, j)[i] = total
        sampling.finish(s, results)


@jitted
def _decompose(s: State, start: int, end: int, rank: int, error: float) -> float:
    """BLOCK and VALUES: the eigenvectors and eigenvalues of what the known rows leave of the
    block, scaled by SQUARES. Returns their error, to which the asymmetry adds. So does that of
    the known rows, where it could pass for the curvature of a weak one."""
    size, squares, worst = end - start, vector(s, SQUARES), 0.0
    block = floats_at(matrix_address(s, BLOCK), size * size)
    for i in range(start, end):
        products = matrix_row(s, PRODUCTS, i)
        for j in range(rank):
            if not start <= j < end:
                products[j] /= _row_line(s, j).reading.near  # per unit of that row
        for j in range(start, i + 1):
            other = matrix_row(s, PRODUCTS, j)
            known = 0.0
            for k in range(rank if size < rank else 0):
                known += 0.0 if start <= k < end else products[k] * other[k]
            entry, scale = (
                (products[j] + other[i]) / 2 - known,
                np.sqrt(squares[i]) * np.sqrt(squares[j]),
            )
            block[(j - start) * size + i - start] = entry / scale
            gap = (abs(products[j] - other[i]) / 2 + abs(known) / WEAK * (start == 0)) / scale
            worst = max(worst, gap) if math.isfinite(entry / scale) else math.inf
    if sampling.is_cut_short(s) or not worst < math.inf:
        return math.inf
    values, work = address_of(s, VALUES), matrix_address(s, SCRATCH)
    is_done = decompose_symmetric(s.exam.eigen, size, matrix_address(s, BLOCK), values, work)
    return error + worst if is_done else math.inf


@jitted
def _turn(s: State, start: int, end: int, rank: int, error: float, least: float) -> None:
    """Replace the block's rows by its eigenvectors. A curvature that is lost in the error is taken
    to be as large as that, or as `least`.

    A weak direction has a trace of the known ones, which its long interval has magnified. Left in,
    it would give every Newton step a long part that f knows nothing of.
    """
    n, size, values = s.vectors.n, end - start, vector(s, VALUES)
    for r in range(size):
        weights = floats_at(matrix_address(s, BLOCK) + 8 * size * r, size)
        move, dual = matrix_row(s, SCRATCH, r), matrix_row(s, SCRATCH, n + r)
        is_resolved = abs(values[r]) > error
        root = np.sqrt(abs(values[r]) if is_resolved else max(error, least))
        fill(n, 0.0, move)
        fill(n, 0.0, dual)
        for i in range(start, end):
            line, scale = _row_line(s, i), root * np.sqrt(vector(s, SQUARES)[i])
            add_row(s, line, BASIS, weights[i - start] * line.reading.near / scale, move)
            add_row(s, line, DUALS, weights[i - start] / line.reading.near * scale, dual)
        for k in range(rank if size < rank else 0):
            trace = 0.0
            for i in range(start, start if start <= k < end else end):
                scale = root * np.sqrt(vector(s, SQUARES)[i])
                trace += weights[i - start] * matrix_row(s, PRODUCTS, i)[k] / scale
            if trace:
                add_multiple(n, -trace, matrix_row(s, BASIS, k), move)
                add_multiple(n, trace, dual, matrix_row(s, DUALS, k))
        kind = NEGATIVE if values[r] < -CLEARLY_NEGATIVE * error else RESOLVED
        vector(s, KINDS)[start + r] = kind if is_resolved else UNRESOLVED
    for r in range(size):
        copy(n, matrix_row(s, SCRATCH, r), matrix_row(s, BASIS, start + r))
        copy(n, matrix_row(s, SCRATCH, n + r), matrix_row(s, DUALS, start + r))


@jitted
def _gather_axes(s: State, start: int, of_held: bool) -> int:
    """Make lines of a block from the axes. Returns its end."""
    end = start
    for i in range(s.vectors.n):
        line = line_at(s, i)
        if line.reading.near and line.is_free != of_held:
            copy(LINE_DOUBLES, fields_of(line), fields_of(_row_line(s, end)))
            vector(s, SQUARES)[end] = max(abs(line.reading.second), s.exam.aim.floor)
            end += 1
    if not s.settings.scheme:
        renew_changes(s, s.vectors.n + start, s.vectors.n + end)
    return end


@jitted
def _drop_ignored(s: State, rank: int) -> int:
    """Keep the variables that f answers to, alone or with another. Returns how many they are."""
    level, kept = FLAT * s.exam.aim.noise if s.settings.scheme else 0.0, 0
    squares, places = vector(s, SQUARES), vector(s, VALUES)
    for j in range(rank):
        is_flat, coupling = _row_line(s, j).is_flat, 0.0
        if is_flat:
            matrix_row(s, PRODUCTS, j)[j] = 0.0
        for i in range(rank if is_flat or not squares[j] else 0):
            coupling = max(coupling, abs(matrix_row(s, PRODUCTS, i)[j]))
        if not is_flat or coupling > level:
            places[kept], squares[kept] = j, squares[j] if squares[j] else coupling
            kept += 1
    for i in range(kept if kept < rank else 0):
        old = int(places[i])
        copy(LINE_DOUBLES, fields_of(_row_line(s, old)), fields_of(_row_line(s, i)))
        for j in range(kept):
            matrix_row(s, PRODUCTS, i)[j] = matrix_row(s, PRODUCTS, old)[int(places[j])]
    return kept


@jitted
def _error_of(s: State, start: int, end: int, rank: int) -> float:
    """Of a block's Hessian, once that is scaled by SQUARES."""
    least, coarsest = math.inf, 0.0
    for k in range(start, end):
        line, least = _row_line(s, k), min(least, vector(s, SQUARES)[k])
        coarsest = max(coarsest, abs(line.start / line.reading.near))  # f may round x again
    noise = FLAT * s.exam.aim.noise * np.sqrt(float(rank)) / least if s.settings.scheme else 0.0
    return TRUNCATION + s.exam.eps * coarsest + noise


@jitted
def _count_weak(s: State, size: int, error: float) -> int:
    """How many of the rows just made should be measured again. They come first.

    A curvature that is slightly negative may be an error, and then shows how large those are. But
    where f is all but gone it matters little, and longer intervals would blur an asymptote.
    """
    values, count = vector(s, VALUES), 0
    matters = abs(s.progress.iterate.f) > SHORT * s.exam.reduction
    doubt = -values[0] if matters and -values[0] < SLIGHTLY_NEGATIVE else 0.0
    least = min(max(WEAK * error, CLEARLY_NEGATIVE * doubt), WEAKEST_WORTH_KEEPING)
    while count < size and values[count] < least:
        count += 1
    return count if values[0] > -WEAK * error or doubt > 0 else 0


@jitted
def blur(s: State) -> float:
    """What the rounding of x does to f at a minimiser."""
    total = 0.0
    for i in range(s.vectors.n):
        total += (s.exam.eps * np.sqrt(vector(s, CURVATURES)[i]) * iterate(s)[i]) ** 2
    return total


@jitted
def _aim_for_weak(s: State) -> None:
    aim, weak, signal = s.exam.aim, s.exam.weak_aim, math.inf
    for i in range(s.vectors.n):
        if line_at(s, i).reading.near:
            signal = min(signal, max(line_at(s, i).signal, aim.floor))
    target = min(signal, max(WEAK_RATIO * aim.noise, signal / WEAK_SLACK**4))
    blurred = blur(s)  # a sum of squares feels it in proportion to its residuals
    target = max(
        target, LEAST_RATIO * (blurred + np.sqrt(blurred) * np.sqrt(abs(s.progress.iterate.f)))
    )
    weak.noise, weak.span, weak.target, weak.least = aim.noise, aim.span, target, target
    weak.floor, weak.slack = target / WEAK_SLACK**2, WEAK_SLACK


@jitted
def _open_rows(s: State, weak: int, rank: int) -> bool:
    """The first so many are to be measured, and the rest are known."""
    has_room = 0 < s.exam.weak_aim.target < math.inf
    for k in range(rank):
        fits = _open_row(s, k)
        has_room &= fits or (k >= weak and not s.settings.scheme)
        if k >= weak and s.settings.scheme:
            _assume_reading(s, _row_line(s, k))
        elif k >= weak:
            _row_line(s, k).reading.near = 1.0
    return has_room


@jitted
def _correct_slope(s: State, line: Line) -> None:
    """Values along a long interval improve an estimated gradient. They overrule the user's only
    where f is far flatter than that claims, as a free body is whose forces do not sum to zero."""
    reading, first = line.reading, by_values(line.reading)[0]
    if s.settings.scheme:
        change = first / reading.near - along(s, line, vector(s, G))
        add_row(s, line, DUALS, change, vector(s, G))
    elif reading.far and abs(reading.first) > max(4 * abs(first), UNSEEN * s.exam.aim.noise):
        change = (reading.first - first) / reading.near - along(s, line, vector(s, BIAS))
        add_row(s, line, DUALS, change, vector(s, BIAS))


@jitted
def is_biased(s: State) -> bool:
    return dot(s.vectors.n, vector(s, BIAS), vector(s, BIAS)) > 0


@jitted
def _relative_error(s: State, k: int, size: int, error: float) -> float:
    """The largest in the block just made, from its kth row on. It is infinite if the error hides
    a curvature, which may then as well be zero or negative."""
    if k == size:
        return 0.0
    value = vector(s, VALUES)[k]
    if not value > error:
        return math.inf
    return (error + accuracy.truncation_with_gradient(s, 0, size)) / value


@jitted
def _measure_again(s: State, weak: int, rank: int) -> float:
    """Measure the first rows along their own directions. Returns the error of their block, which
    is infinite if they could not be measured and are left as they were."""
    n, aim = s.vectors.n, s.exam.weak_aim
    if not (_open_rows(s, weak, rank) and find_intervals(s, aim, n, n + weak)):
        return math.inf
    if not s.settings.scheme:
        renew_changes(s, n, n + weak)
    for k in range(weak):
        line = _row_line(s, k)
        vector(s, SQUARES)[k] = 4 * max(abs(line.reading.second), aim.floor)
        _correct_slope(s, line)
        if line.lowest < s.exam.lowest_on_row:  # a hint
            s.exam.lowest_on_row = line.lowest
            fill(n, 0.0, vector(s, HINT))
            add_row(s, line, BASIS, line.lowest_node, vector(s, HINT))
    _measure_products(s, 0, weak, rank)
    error = _decompose(s, 0, weak, rank, _error_of(s, 0, weak, rank))
    if error < math.inf:
        _turn(s, 0, weak, rank, error, STILL_FLAT)
    return error


@jitted
def _can_lengthen(s: State, weak: int) -> bool:
    """Whether any of the first rows has room for a longer interval."""
    found, interval = False, np.sqrt(s.exam.weak_aim.target)
    for k in range(weak):
        found |= multiple_within_radius(s, matrix_row(s, BASIS, k)) > interval
    return found


@jitted
def _resolve_weak(s: State, rank: int, error: float, blocks: int) -> tuple[int, float]:
    """After the axes' block, whose error is given, measure at most so many more. Returns how many
    rows are weak still, and the largest relative error of any row."""
    size, weak = rank, _count_weak(s, rank, error) if rank > 1 else 0
    of_earlier, of_latest = 0.0, _relative_error(s, 0, size, error)
    for _ in range(blocks):
        if not weak:
            break
        of_kept = _relative_error(s, weak, size, error)
        size, error = weak, _measure_again(s, weak, rank)
        if not error < math.inf:
            return 0, max(of_earlier, of_latest)
        of_earlier, of_latest = max(of_earlier, of_kept), _relative_error(s, 0, size, error)
        weak = _count_weak(s, size, error)
        weak = weak if _can_lengthen(s, weak) else 0
    return weak, max(of_earlier, of_latest)


@jitted
def measure_model(s: State) -> bool:
    """Returns False if the Hessian is out of range."""
    n, curvatures = s.vectors.n, vector(s, CURVATURES)
    fill(n, 0.0, curvatures)
    fill(n, 0.0, vector(s, BIAS))
    rank = _gather_axes(s, 0, False)
    _measure_products(s, 0, rank, rank)
    rank, weak, relative_error = _drop_ignored(s, rank), 0, 0.0
    for k in range(rank):
        line = _row_line(s, k)
        curvatures[line.axis] = vector(s, SQUARES)[k] / line.reading.near / line.reading.near
        if not LEAST_CURVATURE < curvatures[line.axis] < 1 / LEAST_CURVATURE:
            return False
    _aim_for_weak(s)
    # Where f is on its way to 0, no curvature can hide a gain.
    is_gone = has_gone(s.progress.iterate.f, s.exam.reduction, s.progress.iterate.gnorm)
    if rank:
        error = _decompose(s, 0, rank, rank, _error_of(s, 0, rank, rank))
        if not error < math.inf:
            return False
        _turn(s, 0, rank, rank, error, 0.0)
        weak, relative_error = _resolve_weak(s, rank, error, 1 if is_gone else MOST_BLOCKS - 1)
    s.progress.check.hessian_error = max(relative_error, accuracy.error_from_axes(s, rank))
    s.exam.rank, s.exam.figures.is_unproved = rank, weak > 0 and not (is_gone or is_biased(s))
    return not sampling.is_cut_short(s)


@jitted
def add_held(s: State, relative_error: float) -> float:
    """Extend the model to the variables that bounds hold, unless f curves down along them.

    Given the model's relative error, it returns that of the extended model, which is infinite if
    the new rows could not be measured.
    """
    n, rank, exam = s.vectors.n, s.exam.rank, s.exam
    for i in range(n):
        vector(s, GUESS)[i] = first_step(s, i)
        if exam.has_axes and line_at(s, i).step:  # it has its reading
            line_at(s, i).is_searching = False
            continue
        x, g = iterate(s)[i], vector(s, G)[i]
        open_axis(s, i, not vector(s, CURVATURES)[i] and is_active(s, i, x, g))
        line_at(s, i).is_free = False
    if not find_intervals(s, exam.aim, 0, n):
        return math.inf
    end = _gather_axes(s, rank, True)
    if end == rank:
        return relative_error
    _aim_for_weak(s)
    if not _open_rows(s, 0, rank):
        return math.inf
    _measure_products(s, rank, end, end)
    error = _decompose(s, rank, end, end, _error_of(s, rank, end, end))
    if not error < math.inf:
        return math.inf
    least, error = vector(s, VALUES)[0], error + accuracy.truncation_with_gradient(s, rank, end)
    # The new block is a difference of two terms of size 1, and one of them has the old rows' error.
    if least < -CLEARLY_NEGATIVE * (error + min(relative_error, accuracy.TOLERATED_ERROR)):
        return relative_error
    _turn(s, rank, end, end, error, 0.0)
    exam.rank = end
    for k in range(rank, end):
        line = _row_line(s, k)
        vector(s, CURVATURES)[line.axis] = line.signal / line.reading.near / line.reading.near
    from_axes = error + accuracy.truncation_without_gradient(s, end)
    from_axes *= accuracy.condition_number(s, rank, end)
    return max(from_axes, relative_error / min(max(least, error), 1.0))
