"""Problems solved and calls spent on CUTEst, beside the peers."""

import os

# One thread fixes the order of sums, and so the counts of calls.
os.environ.update(
    JAX_PLATFORMS="cpu",
    JAX_CPU_ENABLE_ASYNC_DISPATCH="0",
    XLA_FLAGS="--xla_cpu_multi_thread_eigen=false",
)
