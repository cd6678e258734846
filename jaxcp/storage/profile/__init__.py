"""One athlete's history and fitted model, in one file that grows run by run."""

from jaxcp.storage.profile.file import (
    StoredAnalysis,
    StoredProfile,
    editing,
    read_profile,
    write_profile,
)
from jaxcp.storage.profile.merge import Merged, find_twin, merge

__all__ = [
    "Merged",
    "StoredAnalysis",
    "StoredProfile",
    "editing",
    "find_twin",
    "merge",
    "read_profile",
    "write_profile",
]
