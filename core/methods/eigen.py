"""Closed-form eigenvalues and α angles of 2×2 and 3×3 Hermitian matrices."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..compute.elementary import DEGREES, angle_from_squares, first_quadrant_angle
from ..compute.ops import Value, clip, dot, maximum, minimum, narrow, ratio, select, sqrt, total
from .coherency import Matrix2, Matrix3

_REPEATED = 1e-6  # eigenvalues closer than this, relative to their spread, count as equal


class Spectrum(NamedTuple):
    """Largest first. `shares` are the eigenvalues over their sum; `angles` are α in degrees."""

    shares: list[Value]
    angles: list[Value]

    @property
    def mean_alpha(self) -> Value:
        return minimum(dot(self.shares, self.angles), 90.0)


def _spectrum(values: list[Value], angles: list[Value]) -> Spectrum:
    values = [maximum(value, 0.0) for value in values]
    whole = total(values)
    return Spectrum([ratio(value, whole) for value in values], angles)


def spectrum2(t: Matrix2) -> Spectrum:
    difference, coupling = t.t11 - t.t22, 4.0 * t.t12.power
    gap = sqrt(difference * difference + coupling)
    angle = first_quadrant_angle(sqrt(coupling), abs(difference)) * (DEGREES / 2)
    first = select(difference >= 0, angle, 90.0 - angle)
    return _spectrum([t.span + gap, t.span - gap], [first, 90.0 - first])


def spectrum3(matrix: Matrix3) -> Spectrum:
    """Finds the eigenvalue farthest from the other two first, which is always well conditioned.

    Only |u₁|² of each eigenvector is needed, so no eigenvector is formed. Any basis serves a
    repeated eigenvalue: we take the one that puts all of its |u₁|² into one vector.
    """
    t = matrix.widened()
    mean = (t.t11 + t.t22 + t.t33) * (1 / 3)
    b = t._replace(t11=t.t11 - mean, t22=t.t22 - mean, t33=t.t33 - mean)
    off_diagonal = b.t12.power + b.t13.power + b.t23.power
    variance = (b.t11 * b.t11 + b.t22 * b.t22 + b.t33 * b.t33 + 2.0 * off_diagonal) * (1 / 6)
    spread = sqrt(variance)
    skew = clip(ratio(b.determinant, 2.0 * variance * spread), -1.0, 1.0)
    root = _largest_root(abs(skew))
    is_largest = skew >= 0

    lone = select(is_largest, root, -root) * spread
    middle = -0.5 * lone
    half_gap = spread * sqrt(maximum(0.75 * (2.0 - root) * (2.0 + root), 0.0))
    minor = (lone - b.t22) * (lone - b.t33) - b.t23.power
    lone_weight = clip(ratio(minor, 3.0 * (lone * lone - variance), 1.0), 0.0, 1.0)
    pair_weight = 1.0 - lone_weight
    # T11 is the mean of the eigenvalues weighted by |u₁|², which fixes the pair's two weights.
    tilt = (b.t11 - lone * lone_weight - middle * pair_weight) / half_gap
    tilt = select(half_gap > _REPEATED * spread, tilt, pair_weight)
    upper_weight = clip(0.5 * (pair_weight + tilt), 0.0, pair_weight)

    def descending(of_lone: Value, upper: Value, lower: Value) -> list[Value]:
        orders = zip((of_lone, upper, lower), (upper, lower, of_lone))
        return [select(is_largest, first, second) for first, second in orders]

    values = descending(lone, middle + half_gap, middle - half_gap)
    weights = descending(lone_weight, upper_weight, pair_weight - upper_weight)
    return _spectrum(
        [narrow(mean + value) for value in values],
        [angle_from_squares(narrow(1.0 - weight), narrow(weight)) for weight in weights],
    )


def _largest_root(r: Value) -> Value:
    """Of x³ − 3x = 2r for r in 0…1. Three Newton steps from within 0.3% reach float64 precision."""
    x = math.sqrt(3) + r * (2 - math.sqrt(3) + 0.047 * (1.0 - r))
    for _ in range(3):
        square = x * x
        x = x - (x * (square - 3.0) - 2.0 * r) / (3.0 * (square - 1.0))
    return x
