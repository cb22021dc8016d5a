"""The benchmarks that asv discovers. `common` also serves the `speed` and `cutest` commands."""
