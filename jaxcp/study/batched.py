"""Replicates that run in batches: what the host sends to the devices, and makes of the results."""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxcp.alarms.history import charted
from jaxcp.analysis.doubts import about_reading
from jaxcp.errors import InputError
from jaxcp.inference import accuracy
from jaxcp.inference.arguments import checked
from jaxcp.inference.chunks import before_warm_start
from jaxcp.inference.detect import detect
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.fit import caveats, notes_on
from jaxcp.inference.fitting.on_device import Method
from jaxcp.inference.fitting.starts import adapted
from jaxcp.model.arrays import precision, to_device
from jaxcp.model.data import Activity
from jaxcp.model.support import check_support
from jaxcp.study import coverage, planting, scores, step
from jaxcp.study.batches import Layout, rows_of, run_batch
from jaxcp.study.cell import Cell
from jaxcp.study.draws import Drawn
from jaxcp.study.scores import Measure, Replicate, Scored
from jaxcp.study.step import Fitting, Outcome, Step


@dataclasses.dataclass(frozen=True)
class Batched:
    """A cell that is ready to run on the devices of a `layout`."""

    cell: Cell
    layout: Layout
    step: Step
    warnings: tuple[str, ...]  # that hold for every replicate

    @classmethod
    def of(cls, cell: Cell, layout: Layout) -> "Batched":
        settings, fitting, noiseless = cell.settings, None, None
        with precision(settings.dtype):
            engine, exact = cell.engine(), settings.detector.exact
            warnings = accuracy.approximations(engine, exact)
            # Replicates are alike in scale, so the first one sets the floors and the starts.
            if engine.warm_start and not settings.fits:
                engine = before_warm_start(engine, _first(cell, layout, engine))
            if settings.fit and settings.fits:
                engine, starts = adapted(engine, _first(cell, layout, engine))
                light = cell.for_fitting(engine)
                keys = settings.fit.model_dump()
                how = Method(**keys, standard_errors=settings.metrics.coverage)
                fitting = Fitting(light, how, starts)
                warnings += tuple(caveats(light, how.method, exact))
            if settings.metrics.coverage and cell.truth:
                warnings += (reasons := coverage.why_no_bands(engine.model, cell.truth.model))
                noiseless = None if reasons else cell.simulator().without_noise()
            if cell.recorded:
                untimed = accuracy.untimed(_read(cell, engine, 0))
                warnings += about_reading(cell.recorded.activities)
                warnings += accuracy.about_times(engine.choice.family, untimed)
            whole = Step(
                engine,
                jax.random.PRNGKey(settings.seed),
                fitting,
                _rises(cell),
                noiseless,
                tuple(settings.monitor.times) if settings.monitor else (),
                settings.metrics.recent,
                keeps_engine=noiseless is not None or cell.is_in_real_order,
            )
            return cls(cell, layout, to_device(whole), warnings)

    def outcomes(self, replicates: range) -> tuple[Drawn | Activity, Outcome]:
        """The histories of one batch and what they gave, both still on the devices."""
        cell, numbers = self.cell, self.layout.numbers(replicates)
        with precision(cell.settings.dtype):
            if cell.recorded:
                each = [_read(cell, self.step.engine, number) for number in numbers.tolist()]
                data = jax.tree.map(lambda *parts: np.stack(parts), *each)
            else:
                data = drawn(cell, self.layout, replicates)
            return data, run_batch(Step.replicate, self.step, self.layout.mesh, numbers, data)

    def replicates(self, replicates: range) -> Iterator[Replicate]:
        """Those of one batch, scored."""
        data, outcomes = self.outcomes(replicates)
        settings, supports = self.cell.settings, self.step.engine.choice.family.inputs.supports
        if not (settings.metrics.false_alarms or supports):  # the values can stay where they are
            data = data._replace(values=None, covariates=None)
        for number, one in zip(replicates, rows_of((data, outcomes), len(replicates)), strict=True):
            with precision(settings.dtype):
                scored = self._scored(number, *one)
            yield scored

    def _scored(self, number: int, data: Drawn | Activity, outcome: Outcome) -> Replicate:
        cell, settings, engine = self.cell, self.cell.settings, self.step.engine
        truth = data.is_changepoint if isinstance(data, Drawn) else cell.recorded_truth
        with np.errstate(invalid="ignore"):
            total = outcome.log_evidence.sum(dtype=float)
        more = dict(scores.overall(total, outcome.dropped, outcome.parameters, outcome.hazard))
        if outcome.fit:
            more[Measure(None, None, "converged")] = float(outcome.fit.converged)
        try:
            if isinstance(data, Drawn):
                check_support("y", data.values, engine.choice.family.inputs.supports)
            results = total, outcome.estimates, outcome.parameters, outcome.hazard, outcome.planted
            everything = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(results)])
            accuracy.check_finite(engine.choice.family, everything, None)
            found = {name: outcome.estimates[name].astype(settings.dtype) for name in scores.NAMES}
            more |= self._optional(data, outcome, truth, found)
            warnings = (*self.warnings, *self._doubts(number, outcome))
        except InputError as error:
            return scores.failure(truth, cell.shape[0], more, settings, error)
        replicate = scores.success(truth, found, more, settings)
        return replicate._replace(warnings=tuple(dict.fromkeys(warnings)))

    def _optional(
        self, data: Drawn | Activity, outcome: Outcome, truth: scores.Truth, found: scores.Arrays
    ) -> Scored:
        """The measures that only some settings ask for."""
        cell, settings = self.cell, self.cell.settings
        if settings.metrics.false_alarms:
            if isinstance(data, Drawn):
                activities = step.activities_of(data, self.step.engine)
                is_odd: scores.Truth = data.is_changepoint | data.is_one_off
            else:
                activities, is_odd = data, truth
            yield from scores.alarms(charted(activities, 0.0).paths, is_odd, settings)
        if settings.plant or cell.recorded:
            planted = () if outcome.planted is None else outcome.planted
            yield from scores.alerts(found, zip(cell.placements(), planted, strict=True), settings)
        if outcome.bands and isinstance(data, Drawn):
            limits = coverage.limits_of(outcome.bands, self._final(outcome), data)
            yield from coverage.of_bands(*limits, outcome.bands.truth, data)
        if outcome.fit and cell.truth:
            yield from coverage.of_intervals(outcome.fit.intervals, cell.truth.model)

    def _doubts(self, number: int, outcome: Outcome) -> Iterator[str]:
        cell, engine = self.cell, self.step.engine
        if outcome.fit:
            yield from notes_on(outcome.fit.uncertainty, int(outcome.fit.left_out))
        if accuracy.moves_too_much(engine, float(outcome.moved), cell.shape[0]):
            yield (
                f"With {engine.particles} particles enough probability was moved to make room "
                "that probabilities are approximate. Use more particles."
            )
        if number == 0 and cell.is_in_real_order:
            final, history = self._final(outcome), cell.take_in(cell.recorded_history(0))[1]
            yield from detect(final.model, history, hazard=final.hazard, **cell.options).checks

    def _final(self, outcome: Outcome) -> Engine:
        assert outcome.final
        return eqx.combine(outcome.final, self.step.engine)


def drawn(cell: Cell, layout: Layout, replicates: range) -> Drawn:
    shared = cell.simulator(), jax.random.PRNGKey(cell.settings.seed)
    return run_batch(step.draw, shared, layout.mesh, layout.numbers(replicates))


def _read(cell: Cell, engine: Engine, number: int) -> Activity:
    """A file's replicate is put together on the host, where its labels and dates are."""
    return checked(engine.model, engine.choice.family, cell.recorded_history(number), None, None)


def _first(cell: Cell, layout: Layout, engine: Engine) -> Activity:
    if cell.recorded:
        return _read(cell, engine, 0)
    first = jax.tree.map(lambda x: np.asarray(x[0]), drawn(cell, layout, range(1)))
    held = np.isfinite(first.values)  # what the model cannot have fails its own replicate, later
    for p, support in enumerate(engine.choice.family.inputs.supports or ()):
        held[..., p] &= support.holds(np.nan_to_num(first.values[..., p]))
    return step.activities_of(first._replace(values=np.where(held, first.values, np.nan)), engine)


def _rises(cell: Cell) -> Float[np.ndarray, "copies N 1 P"] | None:
    if not (plant := cell.settings.plant):
        return None
    rises = np.zeros((len(cell.placements()), cell.shape[0], 1, cell.channels))
    column = planting.channel_index(cell.sample(), plant.channel)
    for copy, (rise, starts) in zip(rises, cell.placements(), strict=True):
        copy[np.add.outer(starts, range(plant.length)).ravel(), 0, column] = rise
    return rises
