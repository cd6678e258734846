"""Values that are not Gaussian, against quadrature, SciPy and the exact filter."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import special, stats

import jaxcp
from jaxcp import Binomial, Fixed, NegativeBinomial, Poisson
from jaxcp.components import AR, Composed, Level, Offset, Regression
from jaxcp.model.learned import flatten
from jaxcp.segments.observed.tilted import tilted
from tests import quadrature
from tests.oracles import finite_difference
from tests.systems import LENGTH, draw, random_covariates, random_system, with_gaps

HAZARD = 0.1


class Normal(jaxcp.Observation):
    var: float

    def log_density(self, value, signal):
        return norm.logpdf(value, signal, self.var**0.5)


class NormalWithMoments(Normal):
    def moments(self, signal):
        return signal, self.var


def level(mean=3.0, own=0.0, observation=None):
    activity = [AR(0.7, own * (1 - 0.7**2))] if own else []
    how = {"offset": np.log(mean), "observation": observation or Poisson()}
    return Composed(1, segment=Offset(0.5), activity=activity, **how)


def counts(means, each=10, seed=0):
    rates = np.repeat(means, each)[:, None, None] * np.ones((1, LENGTH, 1))
    return np.random.default_rng(seed).poisson(rates).astype(float)


@given(st.floats(-3, 12), st.floats(-3, 3), st.floats(-3, 1))
def test_the_log_densities_match_scipy(log_mean, z, log_dispersion):
    mean, size = np.exp(log_mean), 10**-log_dispersion
    count = np.maximum(np.round(mean + z * np.sqrt(mean)), 0)
    laws = [
        (Poisson(), log_mean, stats.poisson(mean)),
        (NegativeBinomial(1 / size), log_mean, stats.nbinom(size, size / (size + mean))),
        (Binomial(10**6), special.logit(mean / 1e6), stats.binom(10**6, mean / 1e6)),
    ]
    for observation, signal, law in laws:
        assert observation.log_density(count, signal) == pytest.approx(law.logpmf(count), abs=1e-7)
        np.testing.assert_allclose(observation.moments(signal), law.stats(), rtol=1e-8)


@pytest.mark.parametrize("observation", [Poisson(), NegativeBinomial(0.3), Binomial(7)])
def test_draws_have_the_moments(observation):
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn = jax.jit(jax.vmap(observation.draw, (None, 0)))
    for signal in jnp.array([-1.0, 2.0, 25.0]):
        values = np.array(drawn(signal, keys), float)
        mean, var = map(float, observation.moments(signal))
        assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(var / len(keys)))
        assert values.var() == pytest.approx(var, rel=0.06, abs=1e-6)


@jax.jit
def after_one_count(*given):
    return tilted(lambda x, u: Poisson().log_density(x[0], x[1] + x[2] * u), given)


@given(st.sampled_from([1.0, 5.0, 1e3, 1e9]), st.floats(-30, 900), st.floats(0.01, 3))
def test_the_mode_is_found_from_anywhere(count, mean, sd):
    found = jax.tree.map(float, after_one_count(count, mean, sd))
    u = found.mean + np.sqrt(found.variance) * np.linspace(-12, 12, 2001)
    terms = quadrature.poisson(count, mean + sd * u) + stats.norm.logpdf(u)
    total = special.logsumexp(terms) + np.log(u[1] - u[0])
    assert found.log_integral == pytest.approx(total, abs=0.02)
    assert found.mean == pytest.approx(special.softmax(terms) @ u, abs=0.05 * found.variance**0.5)


@pytest.mark.parametrize("own", [0.0, 0.3])
@pytest.mark.parametrize("mean", [0.3, 3.0])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_probabilities_match_quadrature(mean, own, seed):
    model = level(mean, own)
    y = jaxcp.simulate(model, activities=30, length=LENGTH, changepoints=2, key=seed).values
    y = with_gaps(np.asarray(y), seed, 0.1)
    found = jaxcp.detect(model, y, hazard=HAZARD, paths=True)
    filtered, smoothed, total = quadrature.changepoints(
        y, quadrature.poisson, np.log(mean), 0.5, HAZARD, own_var=own, rho=0.7
    )
    np.testing.assert_allclose(found.probability, filtered, atol=0.05)
    np.testing.assert_allclose(found.smoothed_probability, smoothed, atol=0.05)
    assert found.log_likelihood == pytest.approx(total, abs=0.5)
    np.testing.assert_allclose(found.paths.probability[:, -1], found.probability, atol=1e-9)
    assert not found.exact
    assert "approximate" in found._notes[0]


@pytest.mark.parametrize(("mean", "var"), [(0.3, 9.0), (3.0, 9.0), (40.0, 0.5), (3000.0, 0.5)])
def test_one_level_is_exact_however_skewed_or_narrow_its_posterior(mean, var, monkeypatch):
    monkeypatch.setattr(quadrature, "GRID", np.linspace(-5, 5, 20_001))
    model = Composed(
        1, segment=Offset(var), activity=[], offset=np.log(mean), observation=Poisson()
    )
    y = counts(mean + np.sqrt(mean) * np.array([-0.54, 0.4, 0.0]))
    found = jaxcp.detect(model, y, hazard=HAZARD)
    exact = quadrature.changepoints(y, quadrature.poisson, np.log(mean), var, HAZARD)
    np.testing.assert_allclose(found.smoothed_probability, exact[1], atol=0.005)
    assert found.log_likelihood == pytest.approx(exact[2], abs=0.05)


def test_a_rough_approximation_is_warned_of_and_only_that():
    def is_warned(model, y, hazard=HAZARD):
        return "backwards" in " ".join(jaxcp.detect(model, y, hazard=hazard).checks)

    y = counts([0.3, 0, 0.05])
    wide = Composed(
        1, segment=Offset(25), activity=[AR(0.7, 0.15)], offset=0, observation=Poisson()
    )
    exact = quadrature.changepoints(y, quadrature.poisson, 0, 25, HAZARD, own_var=0.3, rho=0.7)
    assert np.abs(jaxcp.detect(wide, y, hazard=HAZARD).smoothed_probability - exact[1]).max() > 0.1
    assert is_warned(wide, y)
    # None of these three is the same backwards, which is no sign of an error.
    lopsided = jaxcp.HeavyTailed(jaxcp.Wandering(level(), memory=None, jumps=True), dof=None)
    assert not is_warned(lopsided, counts([3, 9, 3]), jaxcp.Hazard.by_delay([0, 0.5, 0.1]))


def test_a_gaussian_written_by_hand_is_the_exact_filter():
    system = dataclasses.replace(random_system(0, extended=True), noise_cov=np.diag([0.5, 2.0]))
    by_hand = dataclasses.replace(
        system, noise_cov=np.diag([0, 2.0]), observation=[NormalWithMoments(0.5), None]
    )
    x = random_covariates(0, 8)
    y = with_gaps(draw(system, [4, 4], 0, x), 0)
    ours, exact = (jaxcp.detect(one, y, covariates=x, paths=True) for one in (by_hand, system))
    assert ours.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-8)
    for name in ("probability", "evidence", "expected", "scale", "innovation"):
        np.testing.assert_allclose(getattr(ours.paths, name), getattr(exact.paths, name), atol=1e-8)
    np.testing.assert_allclose(*(x.segments([4])[1].band() for x in (ours, exact)), atol=1e-8)


def test_so_is_one_level_as_it_leaves_its_grid_and_one_that_wanders():
    y = np.random.default_rng(0).normal(size=(30, LENGTH, 1)) + (np.arange(30) > 24)[:, None, None]
    pair = Composed(1, segment=Offset(2), observation=Normal(1.0)), Composed(1, segment=Offset(2))
    ours, exact = (jaxcp.detect(model, y) for model in pair)
    np.testing.assert_allclose(ours.probability, exact.probability, atol=1e-8)
    assert ours.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-7)
    ours, exact = (jaxcp.detect(jaxcp.Wandering(model, jumps=True), y) for model in pair)
    np.testing.assert_allclose(ours.probability, exact.probability, atol=1e-8)
    np.testing.assert_allclose(ours.trend().band(), exact.trend().band(), atol=1e-8)


@pytest.mark.parametrize("own", [pytest.param(0.0, marks=pytest.mark.slow), 0.3])
def test_gradients_match_finite_differences(own):
    y = with_gaps(counts([0.3, 3, 3]), 0)
    point, rebuild = flatten(level(1.0, own, NegativeBinomial(0.2)))
    both = jax.jit(jax.value_and_grad(lambda x: jaxcp.log_likelihood(rebuild(x), y)))
    expected = finite_difference(lambda x: both(x)[0], point)
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-4, atol=1e-5)


def test_huge_counts_and_outages_are_found_and_their_curves_are_counts():
    y = counts([1e9, 0, 3])
    found = jaxcp.detect(level(), y, hazard=HAZARD, paths=True)
    assert found.changepoints.tolist() == [10, 20]
    huge, _, usual = found.segments()
    assert huge.mean[0, 0] == pytest.approx(y[:10].mean(), rel=1e-6)
    np.testing.assert_allclose(usual.band(), np.exp(usual.signal.band()))
    assert np.isfinite(found.paths.innovation).all()


def test_a_live_reading_is_a_pearson_residual_and_overdispersion_is_noticed():
    y = counts([3], 30)
    paths = jaxcp.detect(level(), y, hazard=1e-9, paths=True).paths
    assert paths.expected[-1, -1, 0] == pytest.approx(y.mean(), rel=0.02)
    assert paths.scale[-1, -1, 0] == pytest.approx(np.sqrt(y.mean()), rel=0.02)
    np.testing.assert_allclose(paths.innovation, (y - paths.expected) / paths.scale, atol=1e-9)
    for mean in (3, 0.05, 0):
        assert not jaxcp.detect(level(max(mean, 0.05)), counts([mean], 30)).checks
    assert not jaxcp.detect(level(), counts([1, 12, 3])).checks  # each change is no residual
    wild = np.random.default_rng(0).negative_binomial(1, 0.25, y.shape)
    assert "times as much as the model expects" in " ".join(jaxcp.detect(level(), wild).checks)


@pytest.mark.parametrize(("mean", "is_blind"), [(3.0, True), (3000.0, False)])
def test_a_detector_warns_if_its_segments_differ_by_less_than_counts_do(mean, is_blind):
    model = Composed(1, segment=Offset(1e-3), offset=np.log(mean), observation=Poisson())
    warnings = jaxcp.Detector(model, length=LENGTH).warnings
    assert any("can hardly detect" in text for text in warnings) == is_blind


FILE = """
channels = ["calls", "wait", "lost"]
noise_cov = [0, 2, 0]

[[observation]]
kind = "negative_binomial"
dispersion = 0.2
channels = ["calls"]

[[observation]]
kind = "binomial"
trials = 5
channels = ["lost"]

[[segment.components]]
kind = "offset"
"""


def test_a_file_mixes_channels_and_a_detector_is_saved(tmp_path):
    (tmp_path / "model.toml").write_text(FILE)
    model = jaxcp.load(tmp_path / "model.toml")
    assert list(model.parameters()) == ["segment.offset.var", "observation.0.dispersion"]
    y = np.array(jaxcp.simulate(model, activities=4, length=LENGTH, changepoints=0, key=0).values)
    detector = jaxcp.Detector(model, length=LENGTH, hazard=1e-12, particles=2)
    for activity in y:
        jaxcp.save(detector.update(activity), tmp_path / "detector.npz")
        detector = jaxcp.load(tmp_path / "detector.npz")
    densities = [
        lambda y, s: stats.nbinom.logpmf(y, 5, 5 / (5 + np.exp(s))),
        lambda y, s: stats.norm.logpdf(y, s, np.sqrt(2)),
        lambda y, s: stats.binom.logpmf(y, 5, special.expit(s)),
    ]
    each = [
        quadrature.changepoints(y[..., [p]], f, 0, 1, 1e-12)[2] for p, f in enumerate(densities)
    ]
    assert detector.log_likelihood == pytest.approx(sum(each), abs=0.2)
    with pytest.raises(jaxcp.InputError, match=r"6 at index \(1, 2\).*from 0 to 5"):
        detector.update([[0, 0.5, 1], [0, -1, 6]])
    with pytest.raises(jaxcp.InputError, match=r"sample 0 has -1 at index \(0,\) \(channel 0\)"):
        detector.monitor().update([-1, 0, 0])


class Flat(jaxcp.Observation):
    def log_density(self, value, signal):
        return jnp.zeros(2)


ZEROS = np.zeros((3, 4, 1))
ONE = jaxcp.Process([[1]], [[1]], [[0]], [0], [[1]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jaxcp.detect(level(), ZEROS - np.eye(3, 4, 2)[..., None]), "activity 0, step 2"),
        (lambda: jaxcp.fit(level(), ZEROS + 0.5), "0.5 at index .* whole numbers from 0 up"),
        (lambda: jaxcp.detect(jaxcp.HeavyTailed(level()), ZEROS), "dof=None"),
        (lambda: jaxcp.detect(jaxcp.Regimes(level(), autoregression=[0.5]), ZEROS), "needs Gauss"),
        (lambda: jaxcp.detect(jaxcp.Regimes(level(), noise_scale=[2]), ZEROS), "nothing to scale"),
        (lambda: jaxcp.detect(level(observation=Flat()), ZEROS), "Flat.log_density must return"),
        (lambda: level(observation=Poisson), "not the class Poisson"),
        (lambda: level(observation=[Poisson()] * 2), "for 2 channels, but the model has 1"),
        (lambda: Composed(1, segment=Offset(), noise_var=1, observation=Poisson()), "noise_var"),
        (lambda: jaxcp.System(ONE, ONE, [[1]], observation=Poisson()), "must be 0 in channel 0"),
        (lambda: jaxcp.System(ONE, ONE), "noise_cov must be given"),
        (lambda: NegativeBinomial(Fixed(0)), "dispersion must be positive"),
        (
            lambda: jaxcp.Detector(Composed(1, segment=Level(), observation=Poisson()), length=300),
            "at most 256 values",
        ),
        (
            lambda: jaxcp.simulate(
                level(observation=Normal(1.0)), activities=2, length=2, changepoints=0, key=0
            ),
            "Normal cannot be simulated",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(make, message):
    with pytest.raises(jaxcp.InputError, match=message):
        make()


@pytest.mark.slow
def test_a_fit_and_online_learning_recover_the_parameters():
    truth = level(200.0, observation=NegativeBinomial(0.2))
    y = jaxcp.simulate(truth, activities=250, length=LENGTH, changepoints=20, key=0).values
    start = Composed(1, segment=Offset(), offset=0, observation=NegativeBinomial(1.0))
    fit = jaxcp.fit(start, y, hazard=HAZARD)
    assert fit.converged
    assert "approximate" in fit.notes[-1]
    for name, value in truth.parameters().items():
        assert abs(fit.parameters()[name] - value) < 3 * fit.standard_errors[name]
    online = jaxcp.detect(start, y, hazard=HAZARD, learn=True, particles=16).model
    assert online.parameters()["observation.dispersion"] == pytest.approx(0.2, rel=0.3)


@pytest.mark.slow
def test_one_offs_kinds_of_regime_blocks_and_a_regression():
    y = counts([3, 10], 15)
    y[7] = 40
    found = jaxcp.detect(jaxcp.HeavyTailed(level(), dof=None), y)
    assert found.changepoints.tolist() == [15]
    assert np.flatnonzero(found.one_off_probability > 0.5).tolist() == [7]

    y[7], y[15:] = 3, np.random.default_rng(0).negative_binomial(1, 0.25, y[15:].shape)
    kinds = jaxcp.Regimes([level(observation=NegativeBinomial(x)) for x in (0.01, 1.0)])
    assert [s.regime.argmax() for s in jaxcp.detect(kinds, y).segments()] == [0, 1]

    x = np.random.default_rng(1).normal(size=(30, LENGTH, 1))
    slope = np.repeat([[0.5, 0.2], [-0.5, 0.2]], 15, axis=0)[:, None]
    y = np.random.default_rng(2).poisson(np.exp(1 + slope * x))
    model = Composed(2, segment=Regression(), offset=1, observation=Poisson())
    assert jaxcp.detect(model, y, covariates=x).changepoints.tolist() == [15]
