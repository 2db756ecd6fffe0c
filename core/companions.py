"""The small files beside a raster: its style, and a VRT that shows each band as a layer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

from .gdal_access import gdal
from .georeferencing import write_grid
from .grid import Grid
from .staging import Staging
from .writer import writing


def band_layer_path(raster: Path, band: str) -> Path:
    """powers.tif has powers.Ps.vrt …"""
    return raster.with_suffix(f".{band}.vrt")


def style_path(raster: Path) -> Path:
    return raster.with_suffix(".qml")


def write_style(staging: Staging, raster: Path, style: str) -> None:
    staging.add(style_path(raster)).write_text(style, encoding="utf-8")


def write_band_layer(
    staging: Staging, raster: Path, number: int, name: str, grid: Grid, metadata: Mapping[str, str]
) -> Path:
    """A VRT that refers to one float32 band of `raster` by its name, so both can be moved."""
    final = band_layer_path(raster, name)
    path = staging.add(final)
    with writing(path):
        # Made in memory, so that GDAL neither opens the raster nor rewrites its name.
        dataset = gdal.GetDriverByName("VRT").Create("", grid.cols, grid.rows, 0)
        write_grid(dataset, grid)
        dataset.SetMetadata(dict(metadata))
        head = dataset.GetMetadata("xml:VRT")[0].rpartition("</VRTDataset>")[0]
    area = f'xOff="0" yOff="0" xSize="{grid.cols}" ySize="{grid.rows}"'
    path.write_text(
        f"""{head}  <VRTRasterBand dataType="Float32" band="1">
    <Description>{escape(name)}</Description>
    <NoDataValue>nan</NoDataValue>
    <SimpleSource>
      <SourceFilename relativeToVRT="1">{escape(raster.name, quote=False)}</SourceFilename>
      <SourceBand>{number}</SourceBand>
      <SrcRect {area}/>
      <DstRect {area}/>
    </SimpleSource>
  </VRTRasterBand>
</VRTDataset>
""",
        encoding="utf-8",
    )
    return final


def retire_band_layers(staging: Staging, raster: Path, names: Iterable[str]) -> None:
    """An earlier file of this name may have had other bands, whose layers would now mislead."""
    for name in names:
        layer = band_layer_path(raster, name)
        if layer.is_file() and b"SCATTERLENS_" in layer.read_bytes():
            staging.remove_on_success(layer)
            staging.remove_on_success(style_path(layer))
