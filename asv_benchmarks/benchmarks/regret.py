"""Calls and processor time over those of the best of SciPy's methods, on ordinary convex fits."""

import scipy_cgx as cgx

from .common import convex, grid, race

Scores = dict[str, race.Score]
METHODS = ("auto", "smr")


class Regret:
    params = (METHODS,)
    param_names = ("method",)
    timeout = 1200  # for setup_cache, which makes every run

    def setup_cache(self) -> Scores:
        families = ["distributed_lags"] if grid.IS_SMOKE_RUN else convex.FAMILIES
        fits = [fit for family in families for fit in convex.fits_of(family)]
        return {
            name: race.score([race.race(fit, cgx.methods[name]) for fit in fits])
            for name in METHODS
        }

    def track_unsolved(self, scores: Scores, method: str) -> int:
        return scores[method].unsolved

    def track_mean_regret(self, scores: Scores, method: str) -> float:
        return scores[method].mean_regret

    def track_worst_regret(self, scores: Scores, method: str) -> float:
        return scores[method].worst_regret

    def track_time_ratio(self, scores: Scores, method: str) -> float:
        return scores[method].time_ratio

    track_unsolved.unit = "fits"
    track_mean_regret.unit = track_worst_regret.unit = track_time_ratio.unit = "ratio"
