"""Each paper's experiment, with the figures that it printed."""

from . import cgbb, hybrid, ras, smr, spdy

PAPERS = {
    "smr": smr.PAPER,
    "ras": ras.PAPER,
    "spdy": spdy.PAPER,
    "cgbb": cgbb.PAPER,
    "hybrid": hybrid.PAPER,
}
