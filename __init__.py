"""ScatterLens: polarimetric radar decompositions for QGIS. The Python API is `scatterlens.core`."""

from __future__ import annotations

from typing import Any

__version__ = "1.0.0"


def classFactory(iface: Any) -> Any:  # noqa: N802
    """The entry point that QGIS calls."""
    from .plugin import ScatterLensPlugin

    return ScatterLensPlugin()
