"""What QGIS loads: it only registers the Processing provider."""

from __future__ import annotations

from qgis.core import QgsApplication

from .algorithms.provider import ScatterLensProvider


class ScatterLensPlugin:
    def __init__(self) -> None:
        self._provider: ScatterLensProvider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = ScatterLensProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
