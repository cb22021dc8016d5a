"""The box QP: minimising a quadratic within bounds. It knows nothing of a run."""
