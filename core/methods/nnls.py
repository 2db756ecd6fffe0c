"""Exact non-negative least squares for a few unknowns, without branches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..compute.ops import Value, dot, select

_DEPENDENT = 1e-12  # a column with less than this share of its squared length left adds nothing
_TIE = 1 + 1e-14  # a later solution must beat an earlier one by more than rounding


class _Trial(NamedTuple):
    """The unconstrained fit with some of the columns, as a step of Gram–Schmidt."""

    directions: tuple[tuple[list[Value], Value], ...]  # each in the columns' terms, with 1/length²
    solution: list[Value]
    explained: Value  # the sum of squares that the fit removes
    is_regular: Value


def nnls(
    columns: Sequence[Sequence[Value]], target: Sequence[Value], weights: Sequence[float]
) -> list[Value]:
    """The x ≥ 0 that minimise Σ weight·(Σ x·column − target)². Give float64 values.

    The optimum is the unconstrained fit with some subset of the columns. So try all subsets, and
    keep the best that has no negative x. Of equally good fits, that with earlier columns wins.
    """
    weighted = [[dot([w], [term]) for w, term in zip(weights, column)] for column in columns]
    gram = [[dot(row, column) for column in columns] for row in weighted]
    projections = [dot(row, target) for row in weighted]

    best = empty = _Trial((), [0.0] * len(columns), 0.0, True)
    for trial in _extensions(empty, 0, gram, projections):
        wins = trial.is_regular & (trial.explained > best.explained * _TIE)
        for x in trial.solution:
            if not isinstance(x, float):
                wins = wins & (x >= 0)
        best = best._replace(
            solution=[select(wins, new, old) for new, old in zip(trial.solution, best.solution)],
            explained=select(wins, trial.explained, best.explained),
        )
    return best.solution


def _extensions(
    base: _Trial, first: int, gram: list[list[Value]], projections: list[Value]
) -> Iterator[_Trial]:
    """Every fit that adds columns from `first` on to those of `base`."""
    for k in range(first, len(gram)):
        direction: list[Value] = [float(i == k) for i in range(len(gram))]
        for earlier, inverse_length in base.directions:
            overlap = dot(earlier, gram[k]) * inverse_length
            direction = [dot((1, -overlap), pair) for pair in zip(direction, earlier)]
        length = dot(direction, gram[k])
        is_independent = length > _DEPENDENT * gram[k][k]
        if is_independent is False:
            continue
        inverse_length = 1.0 / length
        projection = dot(direction, projections)
        step = projection * inverse_length
        trial = _Trial(
            (*base.directions, (direction, inverse_length)),
            [dot((1, part), (x, step)) for x, part in zip(base.solution, direction)],
            base.explained + projection * step,
            base.is_regular & is_independent,
        )
        yield trial
        yield from _extensions(trial, k + 1, gram, projections)
