"""The methods: each is a formula for beta, compiled on first use, and the policy that goes with it.

In the formulas g is the new gradient, p the previous one, d the previous direction and y = g - p.
The new direction is -gamma g + beta d + theta y, where gamma is 1 and theta 0 unless they are set.
"""

import math

import numpy as np

from ._front.method import define
from ._front.policy import Policy
from ._state import ALWAYS, IF_INEXACT, Products

WITH_POWELL = Policy(powell=True)
# Rules that are not conjugate zigzag like steepest descent, and inexact steps break the pattern.
LOOSE = Policy(c2=0.5)
SLOBODA_PAPER = (
    "Al-Bayati and Chilmerane (2005), A new hybrid generalized CG-method for non-linear functions"
)


@define(
    "Dai and Kou (2013); Gilbert and Lemaréchal (1989); Nocedal (1980)",
    # Restarts in a row would be steepest descent. With pairs, the options set other constants.
    default=Policy(
        c2=0.05, interpolates=True, powell=True, shortest_cycle=2, learns_curvature=True
    ),
    published=None,
)
def auto(p: Products) -> float:
    """The recommended method: L-BFGS, which also learns the scales of the variables.

    With `memory=0` it is conjugate gradients, which needs only a handful of vectors:
    beta = max((g.y - y.y d.g / d.y) / d.y, 0.5 d.g / d.d)
    """
    return max((p.gy - p.yy * (p.dg / p.dy)) / p.dy, 0.5 * p.dg / p.dd)


@define(
    "Mohamed, Mamat, Mohamad and Rivaie (2016), A new coefficient of conjugate gradient methods "
    "for nonlinear unconstrained optimization",
    default=LOOSE,
)
def smr(p: Products) -> float:
    """beta = max(0, (g.g - |g.p|) / d.d)"""
    return max(0.0, (p.gg - abs(p.gp)) / p.dd)


@define(
    "Mohamed, Mahali, Izzati, Alov and Aizam (2024), Pre-numerical tests for a new conjugate "
    "gradient method",
    default=LOOSE,
)
def ras(p: Products) -> float:
    """beta = (g.g - |g| / |d| |g.d|) / max(p.p, d.d)"""
    return (p.gg - np.sqrt(p.gg / p.dd) * abs(p.dg)) / max(p.pp, p.dd)


@define(
    "Salem and Abbo (2011), The spectral form of the Dai-Yuan conjugate gradient algorithm",
    default=WITH_POWELL,
    published=Policy.published(
        "interpolating-wolfe", c2=0.9, norm=math.inf, powell=True, keeps_length=True
    ),
)
def spdy(p: Products) -> float:
    """direction = -gamma g + (g.g / d.y) d, with gamma = g.g / g.y"""
    p.gamma = p.gg / p.gy
    return p.gg / p.dy


@define(
    "Belloufi and Benzine (2013), the CGBB method",
    default=WITH_POWELL,
    published=Policy.published("strong-wolfe", maxiter=100_000),
)
def cgbb(p: Products) -> float:
    """direction = -g / g.g + d"""
    p.gamma = 1 / p.gg
    return 1.0


@define(
    SLOBODA_PAPER,
    default=Policy(powell=True, midpoint=IF_INEXACT),
    published=Policy.published(
        "strong-wolfe", gtol=1e-5, powell=True, periodic=True, repairs=True, midpoint=IF_INEXACT
    ),
)
def hybrid(p: Products) -> float:
    """The Fletcher-Reeves step if d.g / |g| < 0.2, else Sloboda's (see `sloboda`).

    Unless 0 < beta < 1, beta is multiplied by cosh(f) / cosh(f_prev).
    """
    beta = p.gg / p.pp
    if 0 < beta < 1:
        return beta
    new, old = abs(p.f), abs(p.f_prev)  # cosh itself overflows past 710
    return beta * np.exp(new - old) * (1 + np.exp(-2 * new)) / (1 + np.exp(-2 * old))


@define(
    SLOBODA_PAPER + ", after Sloboda (1980)",
    default=Policy(powell=True, midpoint=ALWAYS),
    published=Policy.published(
        "strong-wolfe", gtol=1e-5, powell=True, periodic=True, repairs=True, midpoint=ALWAYS
    ),
)
def sloboda(p: Products) -> float:
    """direction = -gbar + (gbar.gbar / gbar_prev.gbar_prev) d

    gbar = (d.gbar_prev / d.g_mid) g_mid - gbar_prev, where g_mid is the gradient halfway along
    the last step. At a restart gbar = g.
    """
    return p.gg / p.pp  # the loop has put gbar in the place of g


@define("Fletcher and Reeves (1964)", default=WITH_POWELL)
def fr(p: Products) -> float:
    """beta = g.g / p.p"""
    return p.gg / p.pp


@define("Polak and Ribière (1969); Polyak (1969)")
def prp(p: Products) -> float:
    """beta = g.y / p.p"""
    return p.gy / p.pp


@define("Powell (1984); Gilbert and Nocedal (1992)")
def prp_plus(p: Products) -> float:
    """beta = max(0, g.y / p.p)"""
    return max(0.0, p.gy / p.pp)


@define("Hestenes and Stiefel (1952)")
def hs(p: Products) -> float:
    """beta = g.y / d.y"""
    return p.gy / p.dy


@define("Fletcher (1987); Dixon (1975)", default=WITH_POWELL)
def cd(p: Products) -> float:
    """beta = -g.g / d.p"""
    return -p.gg / p.dp


@define("Liu and Storey (1991); Al-Bayati and Al-Assady (1986)")
def ls(p: Products) -> float:
    """beta = -g.y / d.p"""
    return -p.gy / p.dp


@define("Dai and Yuan (1999)", default=WITH_POWELL)
def dy(p: Products) -> float:
    """beta = g.g / d.y"""
    return p.gg / p.dy


@define("Rivaie, Mamat, June and Mohd (2012)", default=LOOSE)
def rmil(p: Products) -> float:
    """beta = g.y / d.d"""
    return p.gy / p.dd


@define("Wei, Yao and Liu (2006)")
def wyl(p: Products) -> float:
    """beta = (g.g - |g| / |p| g.p) / p.p"""
    return (p.gg - np.sqrt(p.gg / p.pp) * p.gp) / p.pp


@define("Touati-Ahmed and Storey (1990)")
def ts(p: Products) -> float:
    """beta = g.y / p.p if 0 <= g.y <= g.g, else g.g / p.p"""
    return (p.gy if 0 <= p.gy <= p.gg else p.gg) / p.pp


@define("Hager and Zhang (2005)")
def hz(p: Products) -> float:
    """beta = max((g.y - 2 y.y d.g / d.y) / d.y, -1 / (|d| min(0.01, |p|)))"""
    least = -1 / (np.sqrt(p.dd) * min(0.01, np.sqrt(p.pp)))
    return max((p.gy - 2 * p.yy * (p.dg / p.dy)) / p.dy, least)


@define("Dai and Kou (2013)")
def dk(p: Products) -> float:
    """beta = max((g.y - y.y d.g / d.y) / d.y, -1 / (|d| min(0.01, |p|)))"""
    least = -1 / (np.sqrt(p.dd) * min(0.01, np.sqrt(p.pp)))
    return max((p.gy - p.yy * (p.dg / p.dy)) / p.dy, least)


@define(
    "Zhang, Zhou and Li (2006), A descent modified Polak-Ribière-Polyak conjugate gradient method "
    "and its global convergence"
)
def zzl(p: Products) -> float:
    """direction = -g + (g.y / p.p) d - (g.d / p.p) y, whose slope is -g.g after any step"""
    p.theta = -p.dg / p.pp
    return p.gy / p.pp


@define("Cauchy (1847)", default=LOOSE)
def steepest(p: Products) -> float:
    """beta = 0"""
    return 0.0
