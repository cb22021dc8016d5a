"""The asv suite, and the commands that make the figures in the docs."""

import os

# Every solver gets one core. BLAS reads these once, so they must be set before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
