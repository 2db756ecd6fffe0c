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
            # Only now can the shipped models find the algorithms that they are made of.
            self._provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
