"""The shipped Processing models, listed in the toolbox like any algorithm."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from .base import RESOURCES


def shipped_models() -> list[ShippedModel]:
    return [ShippedModel(path) for path in sorted((RESOURCES / "models").glob("*.model3"))]


class ShippedModel(QgsProcessingModelAlgorithm):
    """Its id is its file's name, where QGIS would take the title."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.fromFile(str(path))

    def name(self) -> str:
        return self._path.stem

    def group(self) -> str:
        return "Models"

    def groupId(self) -> str:
        return "models"

    def createInstance(self) -> ShippedModel:
        return ShippedModel(self._path)
