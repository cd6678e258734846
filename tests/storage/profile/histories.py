"""Small synthetic histories and profiles, made without JAX."""

from datetime import UTC, datetime, timedelta

import numpy as np

from jaxcp.readers.activities import Activities
from jaxcp.storage.profile import StoredAnalysis, StoredProfile, editing, merge, write_profile

CHANNELS = ("heart_rate", "speed")
FIRST_DAY = datetime(2024, 3, 1, 7, 30, tzinfo=UTC)


def runs(seeds, ids=None, dated=False, **changes):
    """One run for each seed, which also numbers it and says on which day it was."""
    values = [np.random.default_rng(s).normal((140, 3), (8, 0.3), (60, 2)) for s in seeds]
    fields = {
        "values": np.stack(values),
        "ids": tuple(map(str, seeds if ids is None else ids)),
        "starts": tuple(FIRST_DAY + timedelta(days=s) if dated else None for s in seeds),
    }
    return Activities(channels=CHANNELS, step=10.0, duration=600.0, **fields | changes)


def profile_of(activities):
    settings = {"model": "runner", "hazard": 0.02, "particles": 32, "method": "ml"}
    analysis = StoredAnalysis(**settings, start=None, fitted={}, fitted_on=[1, 1], findings={})
    return StoredProfile(activities, "running", analysis, {"fitted.slope": np.array(18.0)})


def add(path, seed):
    """What `jaxcp add` does to the file, without the analysis."""
    with editing(path) as old:
        new = runs([seed], dated=True)
        write_profile(path, profile_of(merge(old.activities, new).activities if old else new))
