"""The one raster writer.

GDAL lays out an empty GeoTIFF; the threads then write their rows straight to the strips' places
in it, in any order. That skips GDAL's block cache, with its copies and its memory.
"""

from __future__ import annotations

import math
import shutil
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ScatterLensError
from .feedback import Feedback
from .gdal_access import gdal, gdal_failures, gdal_options, open_raster
from .georeferencing import write_grid
from .grid import Grid, Window
from .overviews import add_overviews
from .settings import Settings
from .staging import PathLike, Staging

_STRIP_BYTES = 1 << 18
_OVERVIEWS_FROM_PIXELS = 1 << 26


def writing(path: Path) -> AbstractContextManager[None]:
    return gdal_failures(
        f"{path} cannot be written", "free some disk space or choose another folder"
    )


@contextmanager
def cancellable(feedback: Feedback) -> Iterator[Any]:
    """A GDAL progress callback. GDAL reports a cancel as a failure, which is set right here."""

    def report(fraction: float, _message: str, _data: Any) -> int:
        feedback.progress(fraction)
        return int(not feedback.is_cancelled())

    try:
        yield report
    finally:
        feedback.stop_if_cancelled()


def stage_geotiff(staging: Staging, path: PathLike) -> Path:
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise ScatterLensError(f"{path} is written as a GeoTIFF: give it a name that ends in .tif.")
    return staging.add(path)


def require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if free < size:
        raise ScatterLensError(
            f"{path} needs {size / 1e6:.1f} MB, but its disk has {free / 1e6:.1f} MB free: "
            "free some space or choose another folder."
        )


class RowFile:
    """Planes whose rows lie at known places in a file. Threads may write at the same time."""

    def __init__(
        self, path: Path, cols: int, dtype: type, offsets: np.ndarray, strip_rows: int
    ) -> None:
        """`offsets[plane, strip]` is where each strip of `strip_rows` rows starts."""
        self._path, self._cols = path, cols
        self._dtype: np.dtype = np.dtype(dtype)
        self._offsets, self._strip_rows = offsets, strip_rows
        self._lock = threading.Lock()
        self._file = path.open("r+b", buffering=0)

    def write(self, window: Window, planes: np.ndarray) -> None:
        pixel = self._dtype.itemsize
        strips, inside = np.divmod(
            np.arange(window.row, window.row + window.rows), self._strip_rows
        )
        for offsets, plane in zip(self._offsets, planes):
            places = offsets[strips] + (inside * self._cols + window.col) * pixel
            breaks = np.flatnonzero(np.diff(places) != window.cols * pixel) + 1
            edges = [0, *breaks.tolist(), window.rows]
            plane = np.ascontiguousarray(plane, self._dtype)
            with self._lock:
                for start, end in zip(edges, edges[1:]):
                    self._write(int(places[start]), plane[start:end].data.cast("B"))

    def _write(self, place: int, data: memoryview) -> None:
        try:
            self._file.seek(place)
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            error.filename = str(self._path)
            raise

    def close(self) -> None:
        self._file.close()


class GeoTiff:
    """Float32 with NaN as no-data, or uint8. Write it inside `filling`, then finish it."""

    def __init__(
        self,
        path: Path,
        grid: Grid,
        names: Sequence[str],
        metadata: Mapping[str, str],
        dtype: type = np.float32,
        is_rgba: bool = False,
    ) -> None:
        self.path, self.grid, self.names, self.dtype = path, grid, names, dtype
        self._is_rgba = is_rgba
        row_bytes = grid.cols * np.dtype(dtype).itemsize
        require_space(path, len(names) * grid.rows * row_bytes)
        self._strip_rows = min(max(_STRIP_BYTES // row_bytes, 1), grid.rows)
        options = ["INTERLEAVE=BAND", f"BLOCKYSIZE={self._strip_rows}", "BIGTIFF=IF_SAFER"]
        options += ["PHOTOMETRIC=RGB", "ALPHA=YES"] if is_rgba else ["PHOTOMETRIC=MINISBLACK"]
        data_type = gdal.GDT_Byte if dtype is np.uint8 else gdal.GDT_Float32
        with writing(path):
            driver = gdal.GetDriverByName("GTiff")
            dataset = driver.Create(str(path), grid.cols, grid.rows, len(names), data_type, options)
            write_grid(dataset, grid)
            dataset.SetMetadata(dict(metadata))
            for number, name in enumerate(names, 1):
                dataset.GetRasterBand(number).SetDescription(name)
            del dataset  # closing gives every strip its place, without writing it

    @contextmanager
    def filling(self) -> Iterator[RowFile]:
        dataset = open_raster(self.path, ["GTiff"])
        strips = range(math.ceil(self.grid.rows / self._strip_rows))
        bands = [dataset.GetRasterBand(number + 1) for number in range(len(self.names))]
        offsets = [
            [int(b.GetMetadataItem(f"BLOCK_OFFSET_0_{i}", "TIFF")) for i in strips] for b in bands
        ]
        del bands, dataset
        rows = RowFile(
            self.path, self.grid.cols, self.dtype, np.array(offsets, np.int64), self._strip_rows
        )
        try:
            yield rows
        finally:
            rows.close()

    def finish(
        self, settings: Settings, feedback: Feedback, palette: Mapping[int, str] | None = None
    ) -> None:
        """`palette` gives the colour ("#rrggbb") of each class of a uint8 band."""
        with writing(self.path):
            # No-data is declared only now: GDAL would have filled the whole file with it.
            dataset = gdal.Open(str(self.path), gdal.GA_Update)
            for number in range(1, 0 if self._is_rgba else len(self.names) + 1):
                dataset.GetRasterBand(number).SetNoDataValue(0 if palette else math.nan)
            if palette:
                table = gdal.ColorTable()
                for value, colour in palette.items():
                    table.SetColorEntry(value, (*bytes.fromhex(colour[1:]), 255))
                dataset.GetRasterBand(1).SetColorTable(table)
            del dataset
        store(self.path, settings, feedback)


def store(path: Path, settings: Settings, feedback: Feedback) -> None:
    """Gives a whole, plain GeoTIFF its overviews, compression and layout."""
    dataset = open_raster(path, ["GTiff"])
    is_large = dataset.RasterXSize * dataset.RasterYSize >= _OVERVIEWS_FROM_PIXELS
    is_float = dataset.GetRasterBand(1).DataType == gdal.GDT_Float32
    del dataset
    is_rewritten = settings.cog or settings.compression != "none"
    if not settings.cog and (is_large if settings.overviews is None else settings.overviews):
        with writing(path):
            add_overviews(path, feedback.part(0, 0.3 if is_rewritten else 1))
    if not is_rewritten:
        return
    options = [f"COMPRESS={settings.compression.upper()}", "BIGTIFF=IF_SAFER"]
    options.append(f"NUM_THREADS={settings.thread_count}")
    if settings.compression != "none":
        options.append("PREDICTOR=YES" if settings.cog else f"PREDICTOR={3 if is_float else 2}")
    if settings.cog:
        options += [
            "RESAMPLING=NEAREST",
            f"OVERVIEWS={'NONE' if settings.overviews is False else 'AUTO'}",
        ]
    else:
        options += ["TILED=YES", "INTERLEAVE=BAND", "COPY_SRC_OVERVIEWS=YES"]
    plain = path.rename(path.with_name(f".plain-{path.name}"))
    with (
        cancellable(feedback.part(0.3, 1)) as report,
        writing(path),
        gdal_options(GTIFF_DIRECT_IO="YES"),
    ):
        driver = gdal.GetDriverByName("COG" if settings.cog else "GTiff")
        if settings.cog:  # else GDAL keeps our band order, and leaves out the COG's markers
            source = gdal.Translate("", str(plain), format="VRT")
            source.SetMetadataItem("INTERLEAVE", "PIXEL", "IMAGE_STRUCTURE")
        else:
            source = open_raster(plain)
        driver.CreateCopy(str(path), source, options=options, callback=report)
        del source
    plain.unlink()
