import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp.em.search import maximise
from jaxcp.inference.engine import Engine
from tests.em.steps import e_step, totals
from tests.systems import Everything, draw, random_system

m_step = eqx.filter_jit(lambda e, s: Engine.maximise(e, s, tolerance=1e-18, evaluations=300))
Y = draw(random_system(1, 1, 1, 2), [2] * 4, 1)
START = Everything(random_system(2, 1, 1, 2))


def test_it_matches_least_squares_where_every_entry_is_free():
    engine, state, _ = e_step(START, Y, hazard=0.3)
    system = engine.unpack(m_step(engine, state))[0].system()
    segment, activity = system.segment, system.activity
    found = {
        "observation": (np.hstack([segment.design, activity.design]), system.noise_cov),
        "segment": (segment.transition, segment.noise_cov),
        "activity": (activity.transition, activity.noise_cov),
        "segment_start": (segment.initial_mean[:, None], segment.initial_cov),
        "activity_start": (activity.initial_mean[:, None], activity.initial_cov),
    }
    for name, (count, second) in jax.tree.map(np.asarray, totals(state)).items():
        rows = len(found[name][1])
        coefficients = np.linalg.solve(second[rows:, rows:], second[rows:, :rows]).T
        cov = (second[:rows, :rows] - coefficients @ second[rows:, :rows]) / count
        np.testing.assert_allclose(found[name][0], coefficients, atol=1e-6)
        np.testing.assert_allclose(found[name][1], cov, atol=1e-6)


def test_plain_em_never_lowers_the_likelihood():
    point, trace = None, []
    for _ in range(40):
        engine, state, log_likelihood = e_step(START, Y, hazard=0.3, point=point)
        point, trace = m_step(engine, state), [*trace, log_likelihood]
    assert np.diff(trace).min() > 0


@pytest.mark.parametrize(
    ("objective", "start", "best"),
    [
        (lambda x: -100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2, [-1.2, 1], [1, 1]),
        (lambda x: jnp.sum(jnp.log(x) - 50 * x), [0.5, 0.9], [0.02, 0.02]),  # NaN lies in the way
        (lambda x: jnp.exp(-jnp.sum(x**2)), [2.5, 1], [0, 0]),  # convex at the start
    ],
)
def test_the_search_finds_awkward_maxima(objective, start, best):
    found = maximise(objective, jnp.array(start), tolerance=1e-16, evaluations=200, memory=5)
    np.testing.assert_allclose(found, best, atol=1e-5)


@pytest.mark.parametrize("setting", [{"decay": 0.5}, {"warm_start": -1}, {"recursion": "fast"}])
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(jaxcp.InputError, match=next(iter(setting))):
        jaxcp.OnlineEM(**setting)


class Noisy(jaxcp.Model):
    noise_var: jaxcp.Positive

    def system(self):
        level = jaxcp.Process([[1]], [[1]], [[0.1]], [0], [[4]])
        own = jaxcp.Process([[1]], [[0.5]], [[0.2]], [0], [[0.2]])
        return jaxcp.System(level, own, [[self.noise_var.value]])


@pytest.mark.slow
def test_heavy_tails_keep_freak_activities_out_of_the_estimate():
    truth = jaxcp.HeavyTailed(Noisy(jaxcp.Positive(1.0)))
    y = jaxcp.simulate(truth, activities=300, length=30, changepoints=15, key=0).values
    point = None
    for _ in range(30):
        engine, state, _ = e_step(
            jaxcp.HeavyTailed(Noisy(jaxcp.Positive(5.0))), y, hazard=0.05, point=point
        )
        point = m_step(engine, state)
    assert engine.unpack(point)[0].parameters()["noise_var"] == pytest.approx(1.0, rel=0.15)
