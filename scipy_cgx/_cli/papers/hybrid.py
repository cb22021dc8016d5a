"""The hybrid against its two parents, FR and Sloboda's method."""

from ... import fr, hybrid, problems, sloboda
from ..._state import NEVER
from ..scores import Table
from ..text import say
from .counts import Printed, show_counts, show_ratios
from .paper import Experiment, as_published, rival

CITATION = "Al-Bayati and Chilmerane (2005)"
PLOTTED = ("nit", "njev")
# Table 1: (iterations, calls) of FR, Sloboda's method and the hybrid. Recip takes whole blocks of
# three, so its 100 and 500 are 99 and 498 here.
COUNTS: Printed = {
    ("powell", 4): [(79, 193), (60, 150), (50, 107)],
    ("oren_spedicato", 4): [(8, 40), (6, 30), (6, 30)],
    ("cubic", 4): [(15, 42), (19, 46), (15, 41)],
    ("shallow", 4): [(11, 26), (10, 26), (10, 26)],
    ("cantrell", 4): [(40, 269), (38, 209), (37, 246)],
    ("oren_spedicato", 100): [(48, 144), (47, 150), (47, 142)],
    ("beale", 100): [(57, 118), (69, 142), (62, 128)],
    ("cubic", 100): [(49, 106), (67, 184), (17, 41)],
    ("recip", 99): [(8, 22), (8, 22), (11, 30)],
    ("strait", 100): [(9, 20), (12, 26), (11, 24)],
    ("sum_quartics", 100): [(15, 80), (17, 86), (16, 89)],
    ("strait", 500): [(9, 20), (12, 26), (15, 32)],
    ("shallow", 500): [(20, 46), (18, 43), (21, 46)],
    ("recip", 498): [(8, 22), (10, 29), (9, 24)],
    ("sum_quartics", 500): [(26, 144), (25, 136), (22, 112)],
}


def experiment(full: bool) -> Experiment:
    return Experiment(
        {
            "FR": rival(fr, of=hybrid, midpoint=NEVER),
            "Sloboda": as_published(sloboda),
            "hybrid": as_published(hybrid),
        },
        problems.suite("hybrid"),
        [
            "Strong Wolfe searches by cubic fits (c2 = 0.1 is our choice). All three restart every "
            "n iterations and on Powell's test. Calls are of the gradient, midpoints included.",
            "The printed algorithms and test functions have misprints, so this is our reading of "
            "them. Powell's and Beale's functions take their standard starts.",
        ],
        gtol=1e-5,
    )


def report(table: Table) -> None:
    show_counts("Ours (the paper's Table 1).", table, ["nit", "njev"], COUNTS)
    show_ratios(table, COUNTS, "hybrid", calls="njev")
    runs = table[table["method"] == "hybrid"]
    midpoints = (runs["njev"] - runs["nfev"]).sum()  # the only gradients that come with no value
    print()
    say(
        f"The hybrid took Sloboda's step in {midpoints} of its {runs['nit'].sum()} iterations. "
        "The others were FR's, or restarts."
    )
