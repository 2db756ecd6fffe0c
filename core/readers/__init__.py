"""Input readers. Each gives a `Scene`; docs/formats.md says what they accept."""

from .channels import open_band
from .detection import open_channels, open_scene

__all__ = ["open_band", "open_channels", "open_scene"]
