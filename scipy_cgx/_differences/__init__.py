"""Differences of f, for the loop and the check alike.

    stencil.py    where the nodes go in the box, and the parabola through them
    sampling.py   the values there: counted, within the budgets, and perhaps from workers
    noise.py      the error in those values

How long a step should be is not decided here. The loop's are in `_loop/differences.py`, and the
check measures its own, in `_check/intervals.py`, and hands them on.
"""
