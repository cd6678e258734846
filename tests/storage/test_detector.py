from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcp
from jaxcp import components
from jaxcp.storage.container import read_store, write_store
from tests.counts import counts

VERSION1 = Path(__file__).parent / "version1"
VERSION2 = VERSION1.with_name("version2")
VERSION3 = VERSION1.with_name("version3")
STEPS = np.arange(32.0).reshape(8, 4, 1)
HISTORY = np.sin(STEPS**2) + 3 * (STEPS >= 20)
GAPPY = np.where(STEPS % 5 == 4, np.nan, HISTORY)  # from the second activity on
PAIRS = np.concatenate([GAPPY, HISTORY], axis=-1)
VERSION3_DETECTORS = {
    "blockwise": (components.Composed(2, segment=components.Level()), PAIRS),
    "custom": (counts(), np.round(np.abs(PAIRS))),
}
COUNTED = np.round(np.abs(PAIRS))
OBSERVED = {
    "level": (
        components.Composed(1, segment=components.Offset(), observation=jaxcp.Poisson()),
        jaxcp.Hazard.by_delay([0, 0.4, 0.1]),
        [{"activity": y} for y in COUNTED[..., :1]],
    ),
    "regression": (
        components.Composed(
            2,
            segment=components.Regression(),
            observation=[jaxcp.NegativeBinomial(0.2), jaxcp.Binomial(5)],
        ),
        jaxcp.Hazard.negative_binomial(4, 2, min_length=2),
        [{"activity": y, "covariates": x} for y, x in zip(COUNTED, np.cos(STEPS), strict=True)],
    ),
}


def learner():
    model = components.Composed(1, segment=components.Offset(jaxcp.Fixed(4.0)))
    learn = jaxcp.OnlineEM(warm_start=3, decay=0.7)
    return jaxcp.Detector(
        model,
        length=4,
        hazard=jaxcp.Hazard(0.1),
        particles=3,
        learn=learn,
        resampling="optimal",
        key=7,
    )


class Mine(jaxcp.Model):
    spread: jax.Array

    def system(self):
        still = jaxcp.Process([[1]], [[1]], [[0]], [0], jnp.reshape(self.spread**2, (1, 1)))
        return jaxcp.System(still, still, [[1]])


def after(detector, activities):
    for activity in activities:
        detector = detector.update(activity)
    return detector


def assert_identical(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    assert eqx.tree_equal(*([np.asarray(x) for x in jax.tree.leaves(d)] for d in (a, b)))


@pytest.mark.parametrize("stop", [0, 2, 3, 6], ids=["new", "warming", "just warm", "learning"])
def test_a_learning_detector_resumes_bit_for_bit(tmp_path, stop):
    original = after(learner(), HISTORY[:stop])
    jaxcp.save(original, tmp_path / "d.npz")
    with jax.enable_x64(False):
        loaded = jaxcp.load(tmp_path / "d.npz")
    assert_identical(loaded, original)
    assert_identical(after(loaded, HISTORY[stop:]), after(original, HISTORY[stop:]))


def test_an_exact_float32_detector_of_your_own_model_that_has_just_widened(tmp_path):
    detector = jaxcp.Detector(Mine(np.array(1.7)), length=4, particles=None, dtype="float32")
    original = after(detector, np.tile(HISTORY, (4, 1, 1)))
    jaxcp.save(original, tmp_path / "d.npz")
    assert_identical(jaxcp.load(tmp_path / "d.npz", like=Mine(np.array(0.0))), original)
    with pytest.raises(jaxcp.InputError, match=r"d\.npz: .*like="):
        jaxcp.load(tmp_path / "d.npz")


@pytest.mark.parametrize(("name", "count"), [("warming", 2), ("learning", 5)])
def test_version_1_detectors_go_on(name, count):
    loaded = jaxcp.load(VERSION1 / f"detector_{name}.npz")
    assert loaded.count == count
    assert loaded.probability == pytest.approx(
        after(learner(), HISTORY[:count]).probability, rel=1e-4
    )
    resumed, whole = after(loaded, HISTORY[count:]), after(learner(), HISTORY)
    assert resumed.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-4)
    assert_allclose(resumed.model.noise_var.value, whole.model.noise_var.value, rtol=1e-4)


def test_a_detector_with_gaps_resumes_bit_for_bit_and_version_2_goes_on(tmp_path):
    original = after(learner(), GAPPY[:5])
    jaxcp.save(original, tmp_path / "d.npz")
    assert_identical(jaxcp.load(tmp_path / "d.npz"), original)
    resumed, whole = (
        after(d, GAPPY[5:]) for d in (jaxcp.load(VERSION2 / "detector.npz"), original)
    )
    assert resumed.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-4)


def test_a_version_1_detector_with_gaps_goes_on_exactly():
    """It had seen one activity, which lacks its last two values, and so had filled nothing."""
    y = GAPPY.copy()
    y[0, 2:] = np.nan
    loaded = jaxcp.load(VERSION1 / "detector_gaps.npz")
    expected = jaxcp.detect(loaded.model, y, particles=8).log_likelihood
    assert after(loaded, y[1:]).log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("version", "arrays", "message"),
    [
        (4, {}, "version 4.*upgrade jaxcp"),
        (1, {"pool.count": None}, "damaged: it lacks 'pool.count'"),
        (1, {"delay": np.zeros(9, np.int32)}, "damaged: delay"),
        (1, {"log_weight": np.full(3, np.nan)}, "damaged: log_weight"),
        (1, {"kept.values": np.zeros((1, 4, 1))}, "damaged: kept.values"),
    ],
)
def test_a_damaged_or_newer_detector_is_refused(tmp_path, version, arrays, message):
    stored = read_store(VERSION1 / "detector_warming.npz", kind="detector", version=1)
    arrays = {name: x for name, x in (stored.arrays | arrays).items() if x is not None}
    path = tmp_path / "d.npz"
    write_store(path, kind="detector", version=version, content=stored.content, arrays=arrays)
    with pytest.raises(jaxcp.InputError, match=rf"d\.npz: .*{message}"):
        jaxcp.load(path)


@pytest.mark.parametrize("name", VERSION3_DETECTORS)
def test_version_3_detectors_go_on(name):
    model, y = VERSION3_DETECTORS[name]
    loaded = jaxcp.load(VERSION3 / f"detector_{name}.npz", like=model)
    assert loaded.count == 5
    expected = jaxcp.detect(model, y, particles=8).log_likelihood
    assert after(loaded, y[5:]).log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", OBSERVED)
def test_so_do_those_of_counts_with_durations(name):
    """They were saved after five activities."""
    model, hazard, calls = OBSERVED[name]
    fresh = jaxcp.Detector(model, length=4, hazard=hazard, particles=8)
    loaded = jaxcp.load(VERSION3 / f"detector_counts_{name}.npz")
    for n, call in enumerate(calls):
        fresh, loaded = fresh.update(**call), loaded if n < 5 else loaded.update(**call)
    assert loaded.log_likelihood == pytest.approx(fresh.log_likelihood, abs=1e-8)


def test_a_version_3_detector_keeps_its_alarms():
    """It was saved after 30 of these activities, with a rate of 5%."""
    y = np.sin(np.arange(124.0) ** 2).reshape(31, 4, 1) + 9 * (np.arange(31) == 30)[:, None, None]
    loaded = jaxcp.load(VERSION3 / "detector_alarms.npz").update(y[30])
    assert (loaded.false_alarms, loaded.alarm, loaded.blame.kind) == (0.05, True, "higher")
    assert loaded.p_value == pytest.approx(jaxcp.detect(loaded.model, y).p_value[-1], rel=1e-5)


def test_a_detector_that_was_stored_without_activities_says_so_of_its_alarms():
    model, y = VERSION3_DETECTORS["blockwise"]
    loaded = jaxcp.load(VERSION3 / "detector_blockwise.npz", like=model)
    assert (loaded.p_value, loaded.blame, loaded.update(y[5]).alarm) == (1.0, None, False)
    assert "too short for alarms" in loaded.alarm_warnings[0]
