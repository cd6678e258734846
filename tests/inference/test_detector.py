import copy
import pickle

import jax
import numpy as np
import pytest

import jaxcp
from tests.systems import LENGTH, draw, random_system

SYSTEM = random_system(3, 1, 1, 2)
Y = draw(SYSTEM, [9] * 4, 3)


def feed(detector, y):
    for activity in y:
        detector = detector.update(activity)
        yield detector


@pytest.mark.parametrize(
    "settings", [{"particles": None}, {"particles": 4, "resampling": "optimal", "key": 7}]
)
def test_it_reproduces_detect(settings):
    y = Y.copy()
    if "key" in settings:
        y[[0, 5], 3:] = np.nan
    result = jaxcp.detect(SYSTEM, y, **settings)
    steps = list(feed(jaxcp.Detector(SYSTEM, length=LENGTH, **settings), y))
    np.testing.assert_allclose([d.probability for d in steps], result.probability, atol=1e-10)
    np.testing.assert_allclose([d.recent_change(3) for d in steps], result.recent_change(3))
    assert steps[-1].log_likelihood == pytest.approx(result.log_likelihood, abs=1e-8)


def test_its_size_does_not_grow_and_updating_leaves_it_unchanged():
    steps = list(feed(jaxcp.Detector(SYSTEM, length=LENGTH, particles=4), Y))
    assert len({sum(leaf.nbytes for leaf in jax.tree.leaves(d)) for d in steps}) == 1
    assert steps[3].update(Y[4]).probability == steps[4].probability


def test_a_short_activity_is_padded():
    detector = jaxcp.Detector(SYSTEM, length=LENGTH, particles=4).update(Y[0])
    padded = np.where(np.arange(LENGTH)[:, None] < 2, Y[1], np.nan)
    assert detector.update(Y[1, :2]).probability == detector.update(padded).probability


def test_unequal_activities_are_padded_by_detect_too():
    ragged, padded = [*Y[:5], Y[5, :3]], Y[:6].copy()
    padded[5, 3:] = np.nan
    settings = {"particles": 4, "resampling": "optimal"}
    found, expected = (jaxcp.detect(SYSTEM, y, **settings).probability for y in (ragged, padded))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_detector_or_monitor_carries_on_identically(clone):
    with jax.enable_x64(False):
        *_, detector = feed(jaxcp.Detector(SYSTEM, length=LENGTH, particles=4), Y[:6])
        assert clone(detector).update(Y[6]).probability == detector.update(Y[6]).probability
        monitor = detector.monitor().update(Y[6, 0])
        ours, theirs = (m.update(Y[6, 1]) for m in (monitor, clone(monitor)))
        assert ours.probability == theirs.probability
        assert ours.finish().log_likelihood == theirs.finish().log_likelihood


def test_one_more_activity_compiles_nothing(caplog):
    jaxcp.detect(SYSTEM, Y[:20], particles=4)
    with jax.log_compiles():
        jaxcp.detect(SYSTEM, Y, particles=4, hazard=0.2)
    assert not caplog.records


def test_it_computes_in_float64_whatever_jax_is_set_to():
    expected = jaxcp.detect(SYSTEM, Y, particles=4).probability
    with jax.enable_x64(False):
        *_, detector = feed(jaxcp.Detector(SYSTEM, length=LENGTH, particles=4), Y)
        assert detector.probability == pytest.approx(expected[-1], abs=1e-12)
        np.testing.assert_array_equal(jaxcp.detect(SYSTEM, Y, particles=4).probability, expected)
    single = jaxcp.detect(SYSTEM, Y, particles=4, dtype="float32").probability
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[0]}, r"y must have shape \(activities, steps, channels\)"),
        ({"y": Y[..., :1]}, "y has 1 channels .* the model has 2"),
        ({"y": Y[:0]}, "y is empty"),
        ({"y": np.where(Y > 2, np.inf, Y)}, "y must be finite.*infinite value at index"),
        ({"y": [Y[0], Y[1, :3, :1]]}, r"y\[1\] has 1 columns, but y\[0\] has 2"),
        ({"y": Y * 1e200, "particles": 4}, "activity 0 has no finite likelihood"),
        ({"hazard": 0}, "hazard"),
        ({"hazard": 1.5}, "hazard"),
        ({"hazard": np.nan}, "hazard"),
        ({"hazard": jaxcp.Hazard(coefficients=[0])}, "hazard_covariates must be given"),
        ({"covariates": np.ones((36, 1))}, "covariates were given"),
        ({"particles": 1}, "particles"),
        ({"resampling": "systematic"}, "resampling"),
        ({"exact": "yes"}, "exact"),
        ({"learn": "yes"}, "learn"),
        ({"dtype": "float16"}, "dtype"),
        ({"model": jaxcp.presets.Warmup}, "not the class Warmup"),
        ({"model": random_system(0, extended=True), "y": Y[:, :4]}, "covariates must be given"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(jaxcp.InputError, match=message):
        jaxcp.detect(**{"model": SYSTEM, "y": Y} | arguments)


def test_bad_use_of_a_detector_is_refused():
    detector = jaxcp.Detector(SYSTEM, length=LENGTH, particles=4)
    with pytest.raises(jaxcp.InputError, match="no activity yet"):
        _ = detector.probability
    with pytest.raises(jaxcp.InputError, match="7 steps, but the detector's length is 6"):
        detector.update(np.zeros((7, 2)))
    with pytest.raises(jaxcp.InputError, match="matrices vary over 6"):
        jaxcp.Detector(random_system(0, extended=True), length=5)
