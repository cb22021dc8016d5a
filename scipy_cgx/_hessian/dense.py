"""Forming the Hessian by differences, a block of lines at a time, as the rows of `model.py`.

The first block is the axes. A direction is weak if its curvature is lost in the block's errors. The
weak directions make up the next block, which is measured along them with intervals that suit them.
"""

import math

import numpy as np

from .._differences import axes, intervals, probes, work
from .._differences.intervals import LEAST_RATIO, add_row, along, find_intervals
from .._differences.noise import WITHIN_NOISE
from .._differences.point import SHORT, Point, has_gone_to_zero, is_active_at, iterate, limits
from .._differences.work import Line, line_at, matrix_row, vector
from .._numba.intrinsics import fields_of, floats_at
from .._numba.jit import jitted
from .._numba.lapack import decompose_symmetric
from .._qp.active_set import add_multiple
from .._vectors.kernels.vectors import copy, dot, fill
from . import accuracy
from .model import Model, rounding_of_x

# Curvatures and their errors are in variables that are scaled to make the Hessian's diagonal 1.
TRUNCATION = 1e-5  # the error of one-sided differences
WEAK = 30.0  # times the error: a curvature below this is known to less than 3%
WEAKEST_WORTH_KEEPING = 0.1  # a curvature above this is never measured again
CLEARLY_NEGATIVE = 3.0  # times the error: a negative curvature beyond this is real
SLIGHTLY_NEGATIVE = 1e-2  # a negative curvature within this may still be an error
STILL_FLAT = 1e-2  # the curvature given to a direction that even a long interval finds flat
LEAST_CURVATURE = 1e-290  # unscaled: between this and its inverse, the algebra stays in range
WEAK_RATIO = 1e4  # second differences over the noise: longer intervals would feel a valley's bend
WEAK_SLACK = 3.0  # the factor by which such an interval may miss the ideal one
MOST_BLOCKS = 5


@jitted
def _row_line(p: Point, k: int) -> Line:
    return line_at(p, p.n + k)


@jitted
def _open_row(p: Point, model: Model, k: int) -> bool:
    """Prepare a row's line, and return whether the box leaves room for it. A line gets only half
    of the room, so that a step along two of them is inside too."""
    move, x, line = matrix_row(p, work.BASIS, k), iterate(p), _row_line(p, k)
    ahead = behind = math.inf
    for i in range(p.n):
        if move[i]:
            lower, upper = limits(p, i)
            up, down = (upper - x[i]) / abs(move[i]), (x[i] - lower) / abs(move[i])
            ahead = min(ahead, up if move[i] > 0 else down)
            behind = min(behind, down if move[i] > 0 else up)
    intervals.open_line(line, -1, k, 0.0, ahead / 2, behind / 2)
    unit = np.sqrt(model.weak_aim.target)
    line.shortest, line.modest = 1e-6 * unit, math.inf
    line.radius = work.multiple_within_radius(p, move) / 2
    line.step, line.has_answered = min(unit, line.radius), True
    line.both_sides = not p.has_gradient
    return max(line.outward, line.inward) >= 2 * line.step


@jitted
def _assume_reading(p: Point, line: Line) -> None:
    """Give a row whose curvature is known the reading that the model predicts."""
    reading = line.reading
    reading.near, reading.far = intervals.choose_nodes(line)
    reading.first = along(p, line, vector(p, work.G)) * reading.near
    reading.second = reading.near * reading.near
    reading.rise = reading.second / 2 + reading.first
    reading.far_rise = reading.second / 2 - reading.first


@jitted
def _measure_products(p: Point, start: int, end: int, rank: int) -> None:
    """PRODUCTS[i, j]: the mixed difference over the intervals of line i, in the block, and line j.

    Between rows, values go both ways, which cancels the cubic terms.
    """
    results, f = floats_at(work.matrix_address(p, work.SCRATCH), 2 * rank * rank), p.f
    for has_values in range(1 if p.has_gradient else 2):
        for i in range(start, end):
            line, products = _row_line(p, i), matrix_row(p, work.PRODUCTS, i)
            for j in range(rank):
                other, index = _row_line(p, j), 2 * (i * rank + j)
                a, b = line.reading, other.reading
                if p.has_gradient:
                    products[j] = along(p, other, matrix_row(p, work.CHANGES, line.slot)) * b.near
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
                        intervals.place(
                            p, line, a.far if side else a.near, other, b.far if side else b.near
                        )
                        probes.submit(p, probes.is_far(p), results, index + side)
                products[j] = total
                if start <= j < i:
                    matrix_row(p, work.PRODUCTS, j)[i] = total
        probes.finish(p, results)


@jitted
def _decompose(p: Point, model: Model, start: int, end: int, rank: int, error: float) -> float:
    """Set BLOCK and VALUES to the eigenvectors and eigenvalues of the block's Schur complement,
    scaled by SQUARES. Returns their error: the one given, plus the block's asymmetry, plus the
    error of the known rows where that could pass for the curvature of a weak one."""
    size, squares, worst = end - start, vector(p, work.SQUARES), 0.0
    block = floats_at(work.matrix_address(p, work.BLOCK), size * size)
    for i in range(start, end):
        products = matrix_row(p, work.PRODUCTS, i)
        for j in range(rank):
            if not start <= j < end:
                products[j] /= _row_line(p, j).reading.near  # per unit of that row
        for j in range(start, i + 1):
            other = matrix_row(p, work.PRODUCTS, j)
            known = 0.0
            for k in range(rank if size < rank else 0):
                known += 0.0 if start <= k < end else products[k] * other[k]
            entry = (products[j] + other[i]) / 2 - known
            scale = np.sqrt(squares[i]) * np.sqrt(squares[j])
            block[(j - start) * size + i - start] = entry / scale
            gap = (abs(products[j] - other[i]) / 2 + abs(known) / WEAK * (start == 0)) / scale
            worst = max(worst, gap) if math.isfinite(entry / scale) else math.inf
    if probes.is_cut_short(p) or not worst < math.inf:
        return math.inf
    values, spare = work.address_of(p, work.VALUES), work.matrix_address(p, work.SCRATCH)
    is_done = decompose_symmetric(
        model.eigen, size, work.matrix_address(p, work.BLOCK), values, spare
    )
    return error + worst if is_done else math.inf


@jitted
def _turn(p: Point, start: int, end: int, rank: int, error: float, least: float) -> None:
    """Replace the block's rows by its eigenvectors. A curvature that is lost in the error is taken
    to be as large as that, or as `least`.

    A weak direction has a trace of the known ones, which its long interval has magnified. Left in,
    it would give every Newton step a long part that f knows nothing of.
    """
    n, size, values = p.n, end - start, vector(p, work.VALUES)
    for r in range(size):
        weights = floats_at(work.matrix_address(p, work.BLOCK) + 8 * size * r, size)
        move, dual = matrix_row(p, work.SCRATCH, r), matrix_row(p, work.SCRATCH, n + r)
        is_resolved = abs(values[r]) > error
        root = np.sqrt(abs(values[r]) if is_resolved else max(error, least))
        fill(n, 0.0, move)
        fill(n, 0.0, dual)
        for i in range(start, end):
            line, scale = _row_line(p, i), root * np.sqrt(vector(p, work.SQUARES)[i])
            add_row(p, line, work.BASIS, weights[i - start] * line.reading.near / scale, move)
            add_row(p, line, work.DUALS, weights[i - start] / line.reading.near * scale, dual)
        for k in range(rank if size < rank else 0):
            trace = 0.0
            for i in range(start, start if start <= k < end else end):
                scale = root * np.sqrt(vector(p, work.SQUARES)[i])
                trace += weights[i - start] * matrix_row(p, work.PRODUCTS, i)[k] / scale
            if trace:
                add_multiple(n, -trace, matrix_row(p, work.BASIS, k), move)
                add_multiple(n, trace, dual, matrix_row(p, work.DUALS, k))
        kind = work.NEGATIVE if values[r] < -CLEARLY_NEGATIVE * error else work.RESOLVED
        vector(p, work.KINDS)[start + r] = kind if is_resolved else work.UNRESOLVED
    for r in range(size):
        copy(n, matrix_row(p, work.SCRATCH, r), matrix_row(p, work.BASIS, start + r))
        copy(n, matrix_row(p, work.SCRATCH, n + r), matrix_row(p, work.DUALS, start + r))


@jitted
def _gather_axes(p: Point, model: Model, start: int, of_active: bool) -> int:
    """Make a block of the free axes, or of the active ones. Returns its end."""
    end = start
    for i in range(p.n):
        line = line_at(p, i)
        if line.reading.near and line.is_free != of_active:
            copy(work.LINE_DOUBLES, fields_of(line), fields_of(_row_line(p, end)))
            vector(p, work.SQUARES)[end] = max(abs(line.reading.second), model.aim.floor)
            end += 1
    intervals.renew_changes(p, p.n + start, p.n + end)
    return end


@jitted
def _drop_ignored(p: Point, model: Model, rank: int) -> int:
    """Keep the variables that f answers to, alone or with another. Returns how many they are."""
    level, kept = 0.0 if p.has_gradient else axes.FLAT * model.aim.noise, 0
    squares, places = vector(p, work.SQUARES), vector(p, work.VALUES)
    for j in range(rank):
        is_flat, coupling = _row_line(p, j).is_flat, 0.0
        if is_flat:
            matrix_row(p, work.PRODUCTS, j)[j] = 0.0
        for i in range(rank if is_flat or not squares[j] else 0):
            coupling = max(coupling, abs(matrix_row(p, work.PRODUCTS, i)[j]))
        if not is_flat or coupling > level:
            places[kept], squares[kept] = j, squares[j] if squares[j] else coupling
            kept += 1
    for i in range(kept if kept < rank else 0):
        old = int(places[i])
        copy(work.LINE_DOUBLES, fields_of(_row_line(p, old)), fields_of(_row_line(p, i)))
        for j in range(kept):
            matrix_row(p, work.PRODUCTS, i)[j] = matrix_row(p, work.PRODUCTS, old)[int(places[j])]
    return kept


@jitted
def _error_of(p: Point, model: Model, start: int, end: int, rank: int) -> float:
    """The error of a block's Hessian, once that is scaled by SQUARES."""
    least, coarsest = math.inf, 0.0
    for k in range(start, end):
        line, least = _row_line(p, k), min(least, vector(p, work.SQUARES)[k])
        coarsest = max(coarsest, abs(line.start / line.reading.near))  # f may round x again
    noise = 0.0 if p.has_gradient else axes.FLAT * model.aim.noise * np.sqrt(float(rank)) / least
    return TRUNCATION + p.eps * coarsest + noise


@jitted
def _count_weak(p: Point, size: int, error: float) -> int:
    """How many of the rows just made should be measured again. They come first.

    A curvature that is slightly negative may be an error, and then shows how large those are. But
    where f is all but gone it matters little, and longer intervals would blur an asymptote.
    """
    values, count = vector(p, work.VALUES), 0
    matters = abs(p.f) > SHORT * p.fall
    doubt = -values[0] if matters and -values[0] < SLIGHTLY_NEGATIVE else 0.0
    least = min(max(WEAK * error, CLEARLY_NEGATIVE * doubt), WEAKEST_WORTH_KEEPING)
    while count < size and values[count] < least:
        count += 1
    return count if values[0] > -WEAK * error or doubt > 0 else 0


@jitted
def _aim_for_weak(p: Point, model: Model) -> None:
    aim, weak, signal = model.aim, model.weak_aim, math.inf
    for i in range(p.n):
        if line_at(p, i).reading.near:
            signal = min(signal, max(line_at(p, i).signal, aim.floor))
    target = min(signal, max(WEAK_RATIO * aim.noise, signal / WEAK_SLACK**4))
    rise = rounding_of_x(p)  # a sum of squares feels it in proportion to its residuals
    target = max(target, LEAST_RATIO * (rise + np.sqrt(rise) * np.sqrt(abs(p.f))))
    weak.noise, weak.span, weak.target, weak.least = aim.noise, aim.span, target, target
    weak.floor, weak.slack = target / WEAK_SLACK**2, WEAK_SLACK


@jitted
def _open_rows(p: Point, model: Model, weak: int, rank: int) -> bool:
    """Prepare the first `weak` rows to be measured. Returns whether the box leaves room."""
    has_room = 0 < model.weak_aim.target < math.inf
    for k in range(rank):
        fits = _open_row(p, model, k)
        has_room &= fits or (k >= weak and p.has_gradient)
        if k >= weak and not p.has_gradient:
            _assume_reading(p, _row_line(p, k))
        elif k >= weak:
            _row_line(p, k).reading.near = 1.0
    return has_room


@jitted
def _correct_slope(p: Point, model: Model, line: Line) -> None:
    """Values along a long interval improve an estimated gradient. They overrule the user's only
    where f is far flatter than that claims, as a free body is whose forces do not sum to zero."""
    reading, first = line.reading, intervals.by_values(line.reading)[0]
    if not p.has_gradient:
        change = first / reading.near - along(p, line, vector(p, work.G))
        add_row(p, line, work.DUALS, change, vector(p, work.G))
    elif reading.far and abs(reading.first) > max(4 * abs(first), WITHIN_NOISE * model.aim.noise):
        change = (reading.first - first) / reading.near - along(p, line, vector(p, work.BIAS))
        add_row(p, line, work.DUALS, change, vector(p, work.BIAS))


@jitted
def _relative_error(p: Point, model: Model, k: int, size: int, error: float) -> float:
    """The largest relative error in the last block, from its kth row on. It is infinite if the
    error hides a curvature, which may then as well be zero or negative."""
    if k == size:
        return 0.0
    value = vector(p, work.VALUES)[k]
    if not value > error:
        return math.inf
    return (error + accuracy.truncation_with_gradient(p, model, 0, size)) / value


@jitted
def _measure_again(p: Point, model: Model, weak: int, rank: int) -> float:
    """Measure the first rows along their own directions. Returns the error of their block, which
    is infinite if they could not be measured and are left as they were."""
    n, aim = p.n, model.weak_aim
    if not (_open_rows(p, model, weak, rank) and find_intervals(p, aim, n, n + weak)):
        return math.inf
    intervals.renew_changes(p, n, n + weak)
    for k in range(weak):
        line = _row_line(p, k)
        vector(p, work.SQUARES)[k] = 4 * max(abs(line.reading.second), aim.floor)
        _correct_slope(p, model, line)
        if line.lowest < model.lowest:  # a candidate for a way down
            model.lowest = line.lowest
            fill(n, 0.0, vector(p, work.CANDIDATE))
            add_row(p, line, work.BASIS, line.lowest_node, vector(p, work.CANDIDATE))
    _measure_products(p, 0, weak, rank)
    error = _decompose(p, model, 0, weak, rank, _error_of(p, model, 0, weak, rank))
    if error < math.inf:
        _turn(p, 0, weak, rank, error, STILL_FLAT)
    return error


@jitted
def _can_lengthen(p: Point, model: Model, weak: int) -> bool:
    """Whether any of the first rows has room for a longer interval."""
    found, interval = False, np.sqrt(model.weak_aim.target)
    for k in range(weak):
        found |= work.multiple_within_radius(p, matrix_row(p, work.BASIS, k)) > interval
    return found


@jitted
def _resolve_weak(
    p: Point, model: Model, rank: int, error: float, blocks: int
) -> tuple[int, float]:
    """After the axes' block, whose error is given, measure at most so many more. Returns how many
    rows are weak still, and the largest relative error of any row."""
    size, weak = rank, _count_weak(p, rank, error) if rank > 1 else 0
    of_earlier, of_latest = 0.0, _relative_error(p, model, 0, size, error)
    for _ in range(blocks):
        if not weak:
            break
        of_kept = _relative_error(p, model, weak, size, error)
        size, error = weak, _measure_again(p, model, weak, rank)
        if not error < math.inf:
            return 0, max(of_earlier, of_latest)
        of_earlier, of_latest = max(of_earlier, of_kept), _relative_error(p, model, 0, size, error)
        weak = _count_weak(p, size, error)
        weak = weak if _can_lengthen(p, model, weak) else 0
    return weak, max(of_earlier, of_latest)


@jitted
def measure(p: Point, model: Model) -> bool:
    """Form the Hessian from the measured axes. Returns False if it is out of range."""
    n, curvatures = p.n, vector(p, work.CURVATURES)
    fill(n, 0.0, curvatures)
    fill(n, 0.0, vector(p, work.BIAS))
    rank = _gather_axes(p, model, 0, False)
    _measure_products(p, 0, rank, rank)
    rank, weak, relative_error = _drop_ignored(p, model, rank), 0, 0.0
    for k in range(rank):
        line = _row_line(p, k)
        curvatures[line.axis] = vector(p, work.SQUARES)[k] / line.reading.near / line.reading.near
        if not LEAST_CURVATURE < curvatures[line.axis] < 1 / LEAST_CURVATURE:
            return False
    _aim_for_weak(p, model)
    # Where f is on its way to 0, no curvature can hide a gain.
    is_gone = has_gone_to_zero(p, p.gnorm)
    if rank:
        error = _decompose(p, model, 0, rank, rank, _error_of(p, model, 0, rank, rank))
        if not error < math.inf:
            return False
        _turn(p, 0, rank, rank, error, 0.0)
        weak, relative_error = _resolve_weak(
            p, model, rank, error, 1 if is_gone else MOST_BLOCKS - 1
        )
    model.error = max(relative_error, accuracy.error_from_axes(p, model, rank))
    is_biased = dot(n, vector(p, work.BIAS), vector(p, work.BIAS)) > 0
    model.rank, model.unresolved = rank, 0 if is_gone or is_biased else weak
    return not probes.is_cut_short(p)


@jitted
def add_active(p: Point, model: Model, relative_error: float) -> float:
    """Extend the model to the variables on active bounds, unless f curves down along them.

    Given the model's relative error, it returns that of the extended model, which is infinite if
    the new rows could not be measured.
    """
    n, rank = p.n, model.rank
    for i in range(n):
        vector(p, work.GUESS)[i] = axes.first_step(p, i)
        if model.has_axes and line_at(p, i).step:  # it has its reading
            line_at(p, i).is_searching = False
            continue
        is_left_out = not vector(p, work.CURVATURES)[i]
        axes.open_axis(p, model.aim, i, is_left_out and is_active_at(p, i, vector(p, work.G)[i]))
        line_at(p, i).is_free = False
    if not find_intervals(p, model.aim, 0, n):
        return math.inf
    end = _gather_axes(p, model, rank, True)
    if end == rank:
        return relative_error
    _aim_for_weak(p, model)
    if not _open_rows(p, model, 0, rank):
        return math.inf
    _measure_products(p, rank, end, end)
    error = _decompose(p, model, rank, end, end, _error_of(p, model, rank, end, end))
    if not error < math.inf:
        return math.inf
    least = vector(p, work.VALUES)[0]
    error += accuracy.truncation_with_gradient(p, model, rank, end)
    # The new block is a difference of two terms of size 1, and one of them has the old rows' error.
    if least < -CLEARLY_NEGATIVE * (error + min(relative_error, accuracy.TOLERATED_ERROR)):
        return relative_error
    _turn(p, rank, end, end, error, 0.0)
    model.rank = end
    for k in range(rank, end):
        line = _row_line(p, k)
        vector(p, work.CURVATURES)[line.axis] = axes.curvature(line)
    from_axes = error + accuracy.truncation_without_gradient(p, end)
    from_axes *= accuracy.condition_number(p, rank, end)
    return max(from_axes, relative_error / min(max(least, error), 1.0))
