"""Whether each paper's method, with `as_published=True`, still takes its paper's steps."""

from .common import grid, paths
from .common.compiled import Compiled
from .common.formulas import FORMULAS


class Path(Compiled):
    params = (("smr",) if grid.IS_SMOKE_RUN else tuple(FORMULAS), tuple(paths.SEARCHES))
    param_names = ("method", "search")
    unit = "first steps"

    def track_distance(self, method: str, search: str) -> float:
        return paths.distance(method, search)
