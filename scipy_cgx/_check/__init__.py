"""The check: what happens when the loop pauses, so that a verdict needs no units.

    supervisor.py     describes the point and the pause, calls `check`, and then `apply`
    checking.py       `check`: it measures, by with_hessian.py or with_products.py, and decides
    decision.py       the outcome, as a function of the measured numbers
    applying.py       `apply`: it moves x, sets the metric and schedules the next check

`docs/internals.md` follows one check through them. The constants are tuned, unless they cite a
source.
"""
