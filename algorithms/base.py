"""What every ScatterLens algorithm shares."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core.errors import CancelledError, ScatterLensError
from ..core.feedback import Feedback
from .run import Run

RESOURCES = Path(__file__).resolve().parents[1] / "resources"
ICON = str(RESOURCES / "icon.svg")

# Toolbox groups: id and name.
DECOMPOSITIONS = ("decompositions", "Decompositions")
DATA = ("data", "Data and display")
ANALYSIS = ("analysis", "Analysis")


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses set the attributes and write `define` and `execute`. They keep no run state."""

    identifier: str
    title: str
    section: tuple[str, str]
    help: str  # HTML

    def define(self) -> None:
        raise NotImplementedError

    def execute(self, run: Run) -> dict[str, Any]:
        raise NotImplementedError

    def add(self, parameter: Any, help: str = "", advanced: bool = False) -> None:
        parameter.setHelp(help)
        if advanced:
            parameter.setFlags(
                parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced
            )
        self.addParameter(parameter)

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return self.section[0]

    def group(self) -> str:
        return self.section[1]

    def shortHelpString(self) -> str:
        return self.help

    def tags(self) -> list[str]:
        return ["sar", "polsar", "radar", "polarimetry", self.identifier]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.define()

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        try:
            return self.execute(Run(self, parameters, context, _ProcessingFeedback(feedback)))
        except CancelledError as error:
            message = str(error) or "Cancelled: no output was written."
        except ScatterLensError as error:
            message = str(error)
        context.setLayersToLoadOnCompletion({})
        # Raised outside the handlers, so that QGIS has no chained traceback to print.
        raise QgsProcessingException(message)


class _ProcessingFeedback(Feedback):
    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback

    def info(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def is_cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())
