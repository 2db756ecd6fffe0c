"""A regular sample of a raster, gathered tile by tile. It does not depend on the tiling."""

from __future__ import annotations

import math

import numpy as np

from .grid import Window

_SAMPLES = 1 << 16


class Lattice:
    def __init__(self, area: Window, planes: int, dtype: type = np.float32) -> None:
        # A long, thin raster is sampled more sparsely along its length.
        side = math.ceil(math.sqrt(area.rows * area.cols / _SAMPLES))
        down = min(side, area.rows)
        across = min(math.ceil(area.rows * area.cols / _SAMPLES / down), area.cols)
        self._steps = (math.ceil(area.rows * area.cols / _SAMPLES / across), across)
        self.rows = range(area.row + self._steps[0] // 2, area.row + area.rows, self._steps[0])
        self._cols = range(area.col + across // 2, area.col + area.cols, across)
        self.samples: np.ndarray = np.full((planes, len(self.rows), len(self._cols)), np.nan, dtype)

    def take(self, window: Window, planes: np.ndarray) -> None:
        """Keeps the lattice points in `planes`, which cover `window`."""
        ours, theirs = zip(
            _overlap(self.rows, window.row, window.rows),
            _overlap(self._cols, window.col, window.cols),
        )
        self.samples[(..., *ours)] = planes[(..., *theirs)]


def _overlap(points: range, start: int, length: int) -> tuple[slice, slice]:
    first = max(-((points.start - start) // points.step), 0)
    end = max(-((points.start - start - length) // points.step), first)
    inside = points[first:end]
    offset = inside.start - start if inside else 0
    return slice(first, end), slice(offset, offset + len(inside) * points.step, points.step)
