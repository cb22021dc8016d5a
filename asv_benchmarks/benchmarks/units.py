"""Answers and verdicts at default options, on fits that are restated in other units."""

from .common import fits, grid, verdicts

Scores = dict[str, tuple[int, verdicts.Score]]  # the runs that were made, and their score
SOLVERS = ("auto", "iminuit") if grid.IS_SMOKE_RUN else tuple(verdicts.METHODS)

FAILURE_CALLS = 10_000  # the least that a run is charged if it is not right


def _score(solver: str, cases: list[fits.Restated]) -> tuple[int, verdicts.Score]:
    charged = [
        run if run.is_right else run._replace(calls=max(run.calls, FAILURE_CALLS))
        for run in verdicts.attempt_all(solver, cases)
    ]
    return len(charged), verdicts.score(charged)


class Units:
    params = (SOLVERS,)
    param_names = ("solver",)
    timeout = 1200  # for setup_cache, which makes every run

    def setup_cache(self) -> Scores:
        cases = fits.restated(fits.every_fit())
        if grid.IS_SMOKE_RUN:
            cases = cases[:2]
        return {name: _score(name, cases) for name in filter(verdicts.is_installed, SOLVERS)}

    def setup(self, scores: Scores, solver: str) -> None:
        if solver not in scores:
            raise NotImplementedError(f"{solver} is not installed")  # asv's signal for a skip
        self.runs, self.score = scores[solver]

    def track_not_right(self, scores: Scores, solver: str) -> int:
        return self.runs - self.score.right

    def track_false_successes(self, scores: Scores, solver: str) -> int:
        return self.score.false_successes

    def track_false_failures(self, scores: Scores, solver: str) -> int:
        return self.score.false_failures

    def track_calls_without_gradient(self, scores: Scores, solver: str) -> float:
        return self.score.calls_without_gradient

    def track_calls_with_gradient(self, scores: Scores, solver: str) -> float:
        return self.score.calls_with_gradient

    track_not_right.unit = track_false_successes.unit = track_false_failures.unit = "runs"
    track_calls_without_gradient.unit = track_calls_with_gradient.unit = "calls"
