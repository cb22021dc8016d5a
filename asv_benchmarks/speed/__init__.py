"""The figures of the performance page."""
