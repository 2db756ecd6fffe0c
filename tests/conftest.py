"""Loads the repository root as the package `scatterlens`, whatever its folder is called."""

import importlib.util
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

_spec = importlib.util.spec_from_file_location(
    "scatterlens", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
)
sys.modules["scatterlens"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["scatterlens"])


@pytest.fixture(scope="session")
def data():
    """The folder of real radar data, which cannot be redistributed with the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real radar data (../shared/data) is absent")
    return folder
