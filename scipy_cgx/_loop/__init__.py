"""The solver loop. It works on scalars, and reaches vectors through `_kernels.sweep`."""
