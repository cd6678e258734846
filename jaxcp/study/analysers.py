"""The two ways to analyse a history on the host: as `analyse` does, or by `fit` and `detect`.

The `checks` of a model cost a second detection, so they are made only where asked for.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxcp.analysis.doubts import about_reading, doubts
from jaxcp.analysis.recipe import Recipe
from jaxcp.inference.detect import detect
from jaxcp.inference.fitting.fit import fit
from jaxcp.inference.results.detection import Detection
from jaxcp.inference.results.fitted import Fit
from jaxcp.model.arrays import copy_with
from jaxcp.model.hazard import Hazard, as_hazard
from jaxcp.readers.activities import Activities
from jaxcp.study.cell import Cell
from jaxcp.study.draws import Drawn, Keys


class Analysis(NamedTuple):
    detection: Detection
    again: Callable[[Activities], Detection]  # of other values, without fitting anew
    warnings: tuple[str, ...]
    fitted: Fit | None = None


def automatic(cell: Cell, recipe: Recipe, activities: Activities, *, checks: bool) -> Analysis:
    """What `analyse` does, short of its findings. A setting that is not given is left to it."""
    settings, detector = cell.settings, cell.settings.detector
    hazard: Any = detector.hazard if "hazard" in detector.model_fields_set else None
    if detector.learn_hazard:
        hazard = Hazard(hazard or as_hazard(recipe.hazard).probability)
    particles = cell.particles if "particles" in detector.model_fields_set else None
    method = settings.fit.method if settings.fit and settings.fits else None
    recipe = recipe.with_settings(hazard, particles, method)
    recipe = dataclasses.replace(recipe, exact=detector.exact)
    model, fitted = recipe.start_for(activities), None
    if settings.fits:
        fitted = recipe.fit(model, activities, False)
        model, recipe = fitted.model, recipe.after(fitted)

    def run(history: Activities) -> Detection:
        return recipe.detect(model, history, False)

    detection = _checked(run(activities), checks)
    warnings = about_reading(activities) + doubts(activities, fitted, detection)
    return Analysis(detection, run, warnings)


def _checked(detection: Detection, checks: bool) -> Detection:
    return detection if checks else copy_with(detection, checks=())


def as_configured(
    cell: Cell, activities: Activities, drawn: Drawn | None, keys: Keys, *, checks: bool
) -> Analysis:
    assert cell.fitted
    settings, detector = cell.settings, cell.settings.detector
    model, hazard = cell.fitted.model, detector.as_hazard()
    covariates = drawn.covariates if drawn and cell.covariates(model) else None
    shared: dict[str, Any] = cell.options | {"covariates": covariates}
    fitted = None
    if settings.fit and settings.fits:
        is_online = settings.fit.method == "online-em"
        how = settings.fit.model_dump() | ({"online": cell.online} if is_online else {"passes": 1})
        how["standard_errors"] = settings.metrics.coverage
        fitted = fit(model, activities, hazard=hazard, **how, **shared)
        model, hazard = fitted.model, fitted.hazard

    def run(history: Activities) -> Detection:
        return detect(
            model,
            history,
            hazard=hazard,
            learn=cell.online if detector.learn else False,
            resampling=detector.resampling,
            key=keys.resampling,
            paths=settings.monitor is not None,
            lookahead=cell.lookahead,
            **shared,
        )

    detection = _checked(run(activities), checks)
    warnings = (*about_reading(activities), *(fitted.notes if fitted else ()), *detection.warnings)
    return Analysis(detection, run, tuple(dict.fromkeys(warnings)), fitted)
