"""The algorithm, in scalars. It reaches vectors through `_vectors.operations`.

Sources are cited by author and year; `docs/internals.md` lists them. A constant that cites no
source, and does not follow from the arithmetic, was tuned on the project's own problems.
"""
