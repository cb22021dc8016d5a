"""`swap` scales a caller's budgets. The type of the number must not change what they allow."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import scipy_cgx as cgx


@pytest.mark.parametrize(
    "budget",
    [np.int8(127), np.uint8(128), np.int32(2**31 - 1), np.int64(2**63 - 1), np.array(5)],
    ids=repr,
)
@pytest.mark.parametrize(
    ("solver", "name", "jac"), [("Newton-CG", "maxiter", rosen_der), ("TNC", "maxfun", None)]
)
def test_a_budget_in_a_numpy_type_allows_what_the_same_int_does(solver, name, jac, budget):
    with cgx.swap(replaces=solver):
        given, plain = (
            minimize(rosen, [-1.2, 1], jac=jac, method=solver, options={name: each})
            for each in (budget, int(budget))
        )
    assert (given.nit, given.nfev, given.status) == (plain.nit, plain.nfev, plain.status)
    assert given.nit > 0
