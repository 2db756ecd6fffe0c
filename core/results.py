"""Opens a raster that a decomposition wrote, or one with the same band names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from . import provenance
from .errors import ScatterLensError
from .gdal_access import open_raster
from .georeferencing import read_grid
from .grid import Grid
from .methods import BANDS, METHODS
from .staging import PathLike


@dataclass(frozen=True)
class Result:
    path: Path
    grid: Grid
    bands: tuple[str, ...]  # descriptions, in the file's order
    metadata: Mapping[str, str]
    files: tuple[Path, ...]

    @property
    def powers(self) -> tuple[str, ...]:
        """The bands that are scattering powers."""
        return tuple(name for name in self.bands if name in BANDS and BANDS[name].is_power)

    @property
    def title(self) -> str:
        """Method and scene, such as "S4R – San Francisco"."""
        method = METHODS.get(self.metadata.get(provenance.METHOD, ""))
        scene = self.metadata.get(provenance.SCENE) or self.path.stem
        return f"{method.label} – {scene}" if method else scene


def open_result(path: PathLike) -> Result:
    dataset = open_raster(path)
    metadata = dataset.GetMetadata() or {}
    version = metadata.get(provenance.FORMAT, "1")
    if not version.isdecimal() or int(version) > provenance.FORMAT_VERSION:
        raise ScatterLensError(
            f"{os.fspath(path)} has ScatterLens format {version}, which is newer than this "
            "release reads: update the plugin."
        )
    bands = [dataset.GetRasterBand(i + 1).GetDescription() for i in range(dataset.RasterCount)]
    files = tuple(map(Path, dataset.GetFileList() or ()))
    return Result(Path(path), read_grid(dataset), tuple(bands), metadata, files)
