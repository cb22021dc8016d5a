import re

import pandas as pd
import pytest

from scipy_cgx import bench, problems

COLUMNS = ["method", "problem", "n", "start", "success", "nit", "cpu_seconds"]
RUNS = pd.DataFrame(
    [
        ("new", "wood", 4, "[1]", True, 10, 0.012345),
        ("old", "wood", 4, "[1]", True, 1200, 1.5),
        ("new", "cube", 2, "[1]", False, 3, 0.5),
        ("old", "cube", 2, "[1]", True, 7, 0.25),
        ("new", "cube", 10, "[1]", True, 5, 0.00004),
        ("old", "cube", 10, "[1]", True, 6, 2.0),
    ],
    columns=COLUMNS,
)
COSTS = ["nit", "cpu_seconds"]


def test_failures_are_marked_and_left_out_of_every_total():
    table = bench.paper_table(RUNS, COSTS)
    assert list(table) == [(method, cost) for method in ("new", "old") for cost in ("Iter", "CPU")]
    assert table.reset_index().to_numpy().tolist() == [
        ["wood", "4", "10", "0.0123", "1200", "1.5"],
        ["cube", "2", "F", "F", "7", "0.25"],
        ["cube", "10", "5", "0.00004", "6", "2"],
        ["Total of the 2 that all solved", "", "15", "0.0124", "1206", "3.5"],
        ["Solved", "", "2", "", "3", ""],
    ]


def test_a_comparison_shows_its_starts_only_if_they_tell_runs_apart():
    starts = [problems.get("booth", 2, x0) for x0 in (0, 5)]
    runs = bench.compare(["smr", "CG"], starts, progress=False)
    table = bench.paper_table(runs)
    assert list(table["CG"]) == ["Iter", "f", "g", "CPU"]
    assert table.loc[("booth", "2", "[5]"), ("CG", "g")] == str(runs.njev[3])
    assert bench.paper_table(runs[:2]).index.names == ["Problem", "n"]


def test_a_count_that_a_peer_lacks_is_an_empty_cell():
    runs = bench.compare(["prp", "L-BFGS-B"], problems.get("booth"), progress=False)
    table = bench.paper_table(runs, ["nrestart", "nit"])
    assert list(table["L-BFGS-B", "nrestart"]) == ["", "", "1"]
    assert list(table["prp", "nrestart"]) == [str(runs.nrestart[0])] * 2 + ["1"]
    assert table.index[1][0] == "Total of the 1 that all solved"


def test_the_summary_counts_failures_and_takes_ratios_where_both_solved():
    summary = bench.summary(RUNS, "old", COSTS)
    assert list(summary) == ["problems", "solved", "both_solved", "nit_ratio", "cpu_seconds_ratio"]
    assert list(summary.loc["new"][:4]) == pytest.approx([3, 2, 2, (10 / 1200 * 5 / 6) ** 0.5])
    assert list(summary.loc["old"]) == [3, 3, 3, 1, 1]
    assert list(bench.summary(RUNS, costs="nit").loc["old"]) == pytest.approx([3, 3, 2, 12])
    lacking = RUNS.assign(nit=RUNS.nit.where(RUNS.method == "old"))
    assert list(bench.summary(lacking, "old", "nit").nit_ratio.isna()) == [True, False]
    with pytest.raises(ValueError, match="'reference' must be one of new, old, not 'New'"):
        bench.summary(RUNS, "New", COSTS)


def test_names_stay_text_in_latex():
    runs = RUNS.replace({"new": r"a_b & $5% \x", "wood": "[*]#{~^<|>}"})
    latex = bench.paper_table(runs, "nit", markup="latex").to_latex()
    assert r"a\_b \& \$5\% \textbackslash{}x & old \\" in latex
    escaped = r"{[}{*}]\#\{\textasciitilde{}\textasciicircum{}\textless{}\textbar{}\textgreater{}\}"
    assert rf"{escaped} & 4 & 10 & 1200 \\" in latex


def test_names_stay_text_in_markdown():
    runs = RUNS.replace({"new": "*a|b*", "wood": "<b>[x](y)", "cube": "1e5"})
    header, _, *rows = bench.paper_table(runs, "nit", markup="markdown").to_markdown().splitlines()
    header, first, second = (re.split(r" *(?<!\\)\| *", row)[1:-1] for row in (header, *rows[:2]))
    assert header == ["Problem", "n", r"\*a\|b\* Iter", "old Iter"]
    assert (first, second) == ([r"\<b\>\[x\](y)", "4", "10", "1200"], ["1e5", "2", "F", "7"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"markup": "html"}, "latex, markdown"),
        ({"costs": "calls"}, "nit, cpu_seconds"),
        ({"costs": []}, "empty"),
        ({"table": RUNS[1:]}, "new has no run"),
        ({"table": RUNS.assign(cpu_seconds=-1.0)}, "new has no cpu_seconds, or a negative"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        bench.paper_table(**{"table": RUNS, "costs": COSTS} | arguments)
