"""The Hessian: formed by differences, by products, sparse, or from the user."""
