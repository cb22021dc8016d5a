"""Minimise Rosenbrock's function, first without its gradient and then with it."""

from scipy.optimize import minimize, rosen, rosen_der

import scipy_cgx as cgx

x0 = [1.3, 0.7, 0.8, 1.9, 1.2]
for method, jac in (cgx.smr, None), (cgx.auto, None), (cgx.auto, rosen_der):
    result = minimize(rosen, x0, method=method, jac=jac)
    gradient = "with" if jac else "without"
    print(f"{method.name} {gradient} a gradient: x = {result.x.round(3)}, {result.nfev} calls")
