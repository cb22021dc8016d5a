"""Where to look for what a quadratic model misses: saddles, plateaus, inflections, asymptotes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._differences import work as layout
from .._differences.calls import Probes
from .._differences.gradient_check import is_wrong_along
from .._differences.point import Point, Vector, largest
from .._differences.rows import MOST_NAMED
from .._differences.work import REACH
from .._state import LOWER_MOVE, State
from . import with_hessian as dense
from .decision import LONG_STEP, SHORT, UNSEEN, slight
from .rays import OUTWARD, STRIDE, descend, look_beyond
from .record import Record
from .workspace import Workspace

GROWTH = 1.2  # a factor
JOINT_STEP = 1e-3  # of their sizes, for variables that are flat one at a time


class Hints(NamedTuple):
    s: State
    point: Point
    probes: Probes
    work: Workspace
    record: Record

    def _lead(self, move: Vector, t: float, f: float) -> None:
        exam, g = self.s.exam, self.probes.gradients[t]
        exam.move, exam.move_f, exam.move_step, exam.figures.found_lower = LOWER_MOVE, f, 0.0, True
        exam.move_has_gradient = g is not None and bool(np.isfinite(g).all())
        self.work[layout.MOVE_X][:] = self.point.inside(self.point.x + t * move)
        self.work[layout.MOVE_G][:] = g if exam.move_has_gradient else 0.0

    def _along_axis(self, i: Any, step: float) -> Vector:
        return step * (np.arange(self.point.x.size) == i)

    def name_flat(self, start: Vector) -> None:
        """A variable has run off only if f was higher where it came from, and no bound is ahead."""
        point, axes, off = self.point, self.work.axes(), []
        flat = np.flatnonzero(axes["is_free"] & axes["is_flat"])
        has_left = (REACH * point.size < point.travelled) & (point.travelled < point.size / REACH)
        has_left &= np.isinf(axes["outward"])
        for i in flat[has_left[flat]][: MOST_NAMED + 1].tolist():
            back = self.probes.at(point, point.x + self._along_axis(i, start[i] - point.x[i]))[0]
            if not back <= point.f + UNSEEN * self.s.exam.figures.noise:
                off.append(i)
            else:
                has_left[i] = False
        self.record.name(self.s.exam, flat[~has_left[flat]].tolist(), off)

    def doubt_gradient(self) -> None:
        """Along the axis where its error would matter most, if that is more than slight."""
        point, axes, exam = self.point, self.work.axes(), self.s.exam
        readings = axes["reading"]
        errors = readings["rise"] - readings["first"] - readings["second"] / 2
        second = np.maximum(abs(readings["second"]), exam.aim.noise)
        gaps = np.where(axes["is_free"] & ~axes["is_flat"], errors * (errors / second) / 2, 0.0)
        i = np.nan_to_num(gaps).argmax()
        if not gaps[i] > max(slight(exam.figures), SHORT * exam.reduction):
            return
        step = readings["near"][i]
        room = axes["inward" if step * axes["sign"][i] > 0 else "outward"][i]
        behind = min(1.0, float(room / abs(step)))
        ray, claimed = self.probes.ray(point, self._along_axis(i, step)), float(point.g[i] * step)
        exam.figures.gradient_disagrees = is_wrong_along(ray, point.f, claimed, 1.0, behind)

    def _joint_moves(self, axes: Any, is_flat: Any) -> Iterator[Vector]:
        """f may depend on the product of variables that are flat one at a time."""
        point, sides = self.point, np.where(axes["outward"] > 0, axes["sign"], -axes["sign"])
        move = is_flat * sides * JOINT_STEP * np.where(point.size, point.size, 1.0)
        if self.probes.have_gradient:
            g = self.probes.at(point, point.inside(point.x + move))[1]
            move *= 0.0 if g is None else g != 0  # a zero is how a library holds a variable
        if np.count_nonzero(move) > 1:
            yield move
            yield move * np.where(np.arange(move.size) == np.flatnonzero(move)[0], -1, 1)

    def _moves(self, axes: Any) -> Iterator[tuple[Vector, float]]:
        """Along which f may fall by more than the model knows, and the multiple within reach."""
        exam, work, is_free = self.s.exam, self.work, axes["is_free"]
        low = self.point.f - UNSEEN * (exam.figures.noise + exam.figures.predicted)
        lowest = np.where(is_free & ~axes["is_held"], axes["lowest"], math.inf)
        moves, i = [], lowest.argmin()
        if (lowest < low).sum() > 1:  # or a saddle in many variables would take a check for each
            moves.append(np.where(lowest < low, axes["lowest_node"], 0.0))
        if min(lowest[i], exam.lowest_on_row) < low:
            on_axis = self._along_axis(i, axes["lowest_node"][i])
            moves.append(on_axis if lowest[i] < exam.lowest_on_row else work[layout.HINT].copy())
        moves += [self._along_axis(i, axes["flat_side"][i]) for i in axes["flat_side"].nonzero()[0]]
        if exam.rank > 0:
            signal = exam.aim.target or largest(abs(axes["reading"]["rise"])) or 1e-10
            is_negative = work[layout.KINDS][: exam.rank] == layout.NEGATIVE
            for move in math.sqrt(signal) * work.matrix(layout.BASIS, exam.rank)[is_negative][:2]:
                moves += [move, -move]
        for move in moves:
            yield move, max(self.point.multiple_within_radius(move), 1.0)
        is_flat = is_free & axes["is_flat"]
        for move in self._joint_moves(axes, is_flat) if is_flat.sum() > 1 else ():
            yield move, REACH / JOINT_STEP

    def look_for_lower(self) -> None:
        point, axes, figures = self.point, self.work.axes(), self.s.exam.figures
        on_plateau = not (axes["is_free"] & ~axes["is_flat"]).any()
        for move, reach in self._moves(axes):
            # Only near zero can a variable's scale be far beyond its reach.
            speed = largest(np.where(point.extent > 1, abs(move) / point.extent, 0.0))
            longest = min(self.s.settings.max_step / np.hypot.reduce(abs(move)), REACH / speed)
            ray = self.probes.ray(point, move)
            if found := descend(ray, point.f, figures, reach, longest, on_plateau):
                self._lead(move, *found)
                return

    def look_back(self) -> None:
        """No ray follows a curved asymptote, but the run has: x grew, and f all but stayed.

        So it might in a slow valley. But across a bend f rises, which a convex one cannot do.
        """
        s, point, landmark = self.s, self.point, self.work[layout.LANDMARK]
        grown = np.flatnonzero(point.size > GROWTH * abs(landmark)).tolist()
        if running := [i for i in grown if dense.is_running(s, i)]:
            f, figures = self.probes.at(point, (point.x + landmark) / 2)[0], s.exam.figures
            if f > (s.progress.check.landmark_f + point.f) / 2 + slight(figures):
                figures.levels_off = True
                self.record.name(s.exam, [], running)

    def look_beyond(self) -> None:
        """Along Newton's step. An asymptote must be shown: f stays level to half as far again."""
        s, point, figures, step = self.s, self.point, self.s.exam.figures, self.work[layout.STEP]
        running = [i for i in np.flatnonzero(step).tolist() if dense.is_running(s, i)]
        if s.exam.all_running and not running:
            running = np.flatnonzero(point.x).tolist()
        relative = np.where(step != 0, step / point.extent, 0.0)
        if running and 0 < point.f <= figures.tail:  # as where classes are separated
            relative = OUTWARD * np.where(point.x != 0, point.x / point.extent, 0.0)
        elif running:  # the other variables would soon make f rise
            relative = np.where(abs(relative) > LONG_STEP, relative, 0.0)
        # A variable that has run off has come many steps.
        has_come_far = any(abs(relative[i]) < REACH / STRIDE for i in running)
        relative = relative.clip(-REACH / STRIDE, REACH / STRIDE)
        move, reach = relative * point.extent, REACH / largest(abs(relative))
        if not np.count_nonzero(move):
            return
        longest, end = s.settings.max_step / np.hypot.reduce(abs(move)), point.x + reach * move
        ray, is_large = self.probes.ray(point, move), any(point.size[running] > 1)
        found, is_level = look_beyond(ray, point.f, figures, reach, longest, is_large)
        if found:
            self._lead(move, *found)
        elif is_level and has_come_far and (point.inside(end) == end).all():
            figures.levels_off = True
            self.record.name(s.exam, [], running)
