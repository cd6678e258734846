"""The one choice among segment models, and what it says when it does other than it was asked."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxcp
from jaxcp.components import AR, Composed, Level, Offset
from jaxcp.model.data import as_activities
from jaxcp.presets import Curves
from jaxcp.segments.choice import FILLED_GAPS, Purpose, choose, family_of
from jaxcp.study.config import load_study
from tests import oracles
from tests.systems import LENGTH, draw, random_system, with_gaps

NOISY, STILL = random_system(0), Composed(2, segment=Offset(4.0))
INDEPENDENT = Composed(10, segment=Level(0.1), activity=AR(0.5))
WANDERING, KINDS = jaxcp.Wandering(STILL), jaxcp.Regimes(STILL, noise_scale=[1, 2])
Y = draw(NOISY, [3, 3], 0)
GAPPY = with_gaps(Y, 0)
PAPER = jaxcp.OnlineEM(warm_start=0, recursion="paper")


@given(
    model=st.sampled_from([NOISY, STILL, INDEPENDENT, WANDERING, KINDS, Curves.from_data(Y)]),
    length=st.sampled_from([6, 600]),
    purpose=st.builds(
        Purpose,
        gaps=st.booleans(),
        exact=st.sampled_from([None, True, False]),
        recursion=st.sampled_from([None, "safe", "paper"]),
        lookahead=st.sampled_from([None, 2]),
        streams=st.booleans(),
    ),
)
def test_a_choice_serves_its_purpose_or_says_so(model, length, purpose):
    choice = choose(family_of(model), length, purpose)
    traits, said = choice.traits, " ".join(choice.caveats(purpose))
    assert traits.takes_gaps or not purpose.gaps
    assert not (traits.fills_gaps and purpose.exact)
    assert traits.fills_gaps == (FILLED_GAPS in said)
    assert ("lookahead" in said) == bool(purpose.lookahead and traits.limitation)
    assert not traits.is_for_search


@pytest.mark.parametrize("exact", [True, False])
def test_each_built_in_is_a_segment_model(exact):
    """Its `empty` and `update` alone give the density of the dense Gaussian."""
    y, family = GAPPY if exact else Y, family_of(NOISY)
    segments = choose(family, LENGTH, Purpose(gaps=exact)).build(NOISY)
    assert isinstance(segments, jaxcp.SegmentModel)
    summary, total, update = segments.empty(LENGTH), 0.0, jax.jit(type(segments).update)
    for n in range(len(y)):
        density, summary = update(segments, summary, as_activities(y, family.inputs).take(n))
        total += density
    assert total == pytest.approx(oracles.dense_log_likelihood(NOISY, y), abs=1e-8)


def test_many_independent_channels_with_gaps_are_exact_by_default():
    rng = np.random.default_rng(0)
    y = np.where(rng.random((3, 56, 10)) < 0.2, np.nan, rng.normal(size=(3, 56, 10)))
    one = Composed(1, segment=Level(0.1), activity=AR(0.5))

    def density(start, stop):
        return sum(oracles.stacked(one, y[start:stop, :, [p]]).loglike() for p in range(10))

    evidence = oracles.enumerate_segmentations(density, 3, 0.05)[2]
    found = jaxcp.detect(INDEPENDENT, y, particles=4)
    detector = jaxcp.Detector(INDEPENDENT, length=56, particles=4)
    for activity in y:
        detector = detector.update(activity)
    assert_allclose([found.log_likelihood, detector.log_likelihood], evidence, rtol=1e-10)
    assert (found.exact, found.warnings, detector.warnings) == (True, (), ())


def test_a_batched_study_filters_independent_channels_apart():
    data = {"activities": 8, "length": 56, "changepoints": 1, "missing": 0.1}
    (cell,) = load_study({"replicates": 2, "data": data, "truth": INDEPENDENT}).cells
    assert cell.is_batched
    assert (cell.engine().choice.blockwise, cell.engine().choice.is_exact) == (True, True)


@pytest.mark.parametrize(
    ("model", "y", "options", "words"),
    [
        (WANDERING, Y, {"learn": PAPER}, 'recursion="paper" was ignored'),
        pytest.param(KINDS, Y, {"learn": PAPER}, '"paper" was ignored', marks=pytest.mark.slow),
        (STILL, GAPPY, {"learn": PAPER}, 'has gaps, so recursion="paper" gave way'),
        (WANDERING, GAPPY, {"exact": False}, "exact=False was ignored"),
    ],
)
def test_detect_and_a_detector_name_an_option_that_they_ignore(model, y, options, words):
    detector = jaxcp.Detector(model, length=LENGTH, particles=4, **options).update(y[0])
    for found in (detector, jaxcp.detect(model, y, particles=4, **options)):
        assert [words in text for text in found.warnings] == [True]


def test_a_lookahead_that_is_ignored_is_named():
    assert jaxcp.detect(STILL, Y, lookahead=2).warnings == (
        "lookahead was ignored: it is for paths=True.",
    )
    detector = jaxcp.Detector(STILL, length=LENGTH, particles=4)
    assert detector.monitor(2).warnings == ()
    detector = detector.update(GAPPY[0])
    assert detector.monitor().warnings == ()
    assert "use the exact lookahead" in detector.monitor(2).warnings[0]
    with pytest.warns(UserWarning, match="wanders, so the paths use the exact lookahead"):
        jax.eval_shape(lambda y: jaxcp.probability_paths(WANDERING, y, lookahead=2), Y)


@pytest.mark.slow
def test_em_that_climbs_as_ml_is_named_by_analyse_too():
    assert 'method="em" climbed' in " ".join(jaxcp.analyse(Y, WANDERING, method="em").warnings)


@pytest.mark.slow
def test_a_detector_that_learns_kinds_of_regime_goes_on_at_its_first_gap():
    """Its derivatives are handed over with its pools, so it agrees with one that never had any."""
    y, learn = np.concatenate([Y[:3], GAPPY[3:]]), jaxcp.OnlineEM(warm_start=0)
    model = jaxcp.Regimes(
        Composed(2, segment=Offset(4.0), noise_var=jaxcp.Fixed(1.0)), noise_scale=[1, 2]
    )
    detector = jaxcp.Detector(model, length=LENGTH, particles=4, learn=learn)
    for activity in y:
        detector = detector.update(activity)
    whole = jaxcp.detect(model, y, particles=4, learn=learn)
    assert detector.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-8)
