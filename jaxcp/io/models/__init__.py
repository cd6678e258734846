"""Models in files: declared in TOML, or saved after fitting."""

from jaxcp.io.models.codec import describe, restore
from jaxcp.io.models.files import load, save
from jaxcp.io.models.table import model_from_table

__all__ = ["describe", "load", "model_from_table", "restore", "save"]
