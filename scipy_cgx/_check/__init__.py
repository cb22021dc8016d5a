"""The check: what happens when the loop pauses, so that a run needs no units.

    intervals and noise  ->  curvature  ->  decision  ->  action

Start reading at `decision.py`, which is the whole rule, and then at `supervisor.py`. All of this is
compiled, and what few runs need is asked of Python: see `_errands`. The constants are tuned, unless
they cite a source.
"""
