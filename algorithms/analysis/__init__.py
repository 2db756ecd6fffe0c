"""The algorithms that turn powers into tables and reports."""

from __future__ import annotations

from ..base import Algorithm

ANALYSIS_TOOLS: tuple[type[Algorithm], ...] = ()
