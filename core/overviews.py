"""Overviews by decimation, which reads only a quarter of the rows.

Like the canvas's own nearest-neighbour drawing, it keeps classes, no-data and the sum of the powers.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .engine import stream
from .feedback import Feedback
from .gdal_access import gdal, gdal_options, open_raster
from .grid import Window

_FIRST_LEVEL = 4
_SMALLEST_SIDE = 256


def add_overviews(path: Path, threads: int, feedback: Feedback) -> None:
    dataset = gdal.Open(str(path), gdal.GA_Update)
    levels = [_FIRST_LEVEL]
    while max(dataset.RasterXSize, dataset.RasterYSize) // levels[-1] > 2 * _SMALLEST_SIDE:
        levels.append(2 * levels[-1])
    dataset.BuildOverviews("NEAREST", levels)
