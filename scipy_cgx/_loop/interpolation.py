"""Minimisers of simple models through two points of a line. Each is NaN where there is none."""

import math

import numpy as np

from .._numba.jit import jitted
from .._state import Point


@jitted
def secant(a: Point, b: Point) -> float:
    """From the two slopes alone, which stay accurate when the values are noise-dominated."""
    if not (b.slope - a.slope) * math.copysign(1.0, b.step - a.step) > 0:
        return math.nan
    return a.step + (b.step - a.step) * (a.slope / (a.slope - b.slope))


@jitted
def quadratic(a: Point, b: Point) -> float:
    """From both values and the slope at `a`: Nocedal and Wright (2006), equation 3.58."""
    width = b.step - a.step
    bulge = b.value - a.value - a.slope * width
    return a.step - width * (a.slope * width / (2 * bulge)) if bulge > 0 else math.nan


@jitted
def cubic(a: Point, b: Point) -> float:
    """From both values and both slopes: Nocedal and Wright (2006), equation 3.59."""
    width = b.step - a.step
    theta = 3 * (a.value - b.value) / width + a.slope + b.slope
    scale = max(abs(theta), max(abs(a.slope), abs(b.slope)))  # keeps the squares in range
    discriminant = (theta / scale) ** 2 - (a.slope / scale) * (b.slope / scale)
    if not discriminant >= 0:
        return math.nan
    root = math.copysign(scale * np.sqrt(discriminant), width)
    return a.step + width * ((root - a.slope + theta) / (2 * root - a.slope + b.slope))


@jitted
def power_law(a: Point, b: Point) -> float:
    """From the tangent at `a` plus a power of the distance, if that power is above three.

    A cubic cannot follow so steep a rise, and would only creep back from it.
    """
    width = b.step - a.step
    power = (b.slope - a.slope) * width / (b.value - a.value - a.slope * width)
    if not (power > 3 and b.slope > 0):
        return math.nan
    return a.step + width * (a.slope / (a.slope - b.slope)) ** (1 / (power - 1))
