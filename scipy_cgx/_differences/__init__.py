"""Differences of f, for the loop and the check alike.

    stencil.py, sampling.py   where the nodes go in the box, and the calls that give their values
    gradient.py               the loop's estimate of the gradient, and confirmation.py tests it
    point.py, work.py         the point that a check measures around, and its working memory
    probes.py                 a check's calls of f; calls.py makes the same calls from Python
    noise.py                  the error in the values of f
    intervals.py, axes.py     the interval along any line, and what each variable shows by itself
    balancing.py              intervals for many variables at once, in the vectors of rows.py
    gradient_check.py         whether the user's gradient is right

The constants are tuned, unless they cite a source.
"""
