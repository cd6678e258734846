import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp.smc.resampling import RULES, Slots
from tests.systems import draw, random_system

WEIGHTS, NEW = np.array([0.5, 0.03, 0.3, 0.05, 0.02]), 0.1
DELAYS = jnp.array([50, 49, 20, 2, 1])


def resampled(rule, weights=WEIGHTS, draws=40_000):
    keys = jax.random.split(jax.random.key(0), draws)
    slots = Slots(DELAYS, jnp.log(weights), jnp.log(weights), 50)
    once = jax.vmap(lambda key: RULES[rule](slots, jnp.log(NEW), key))
    log_weights, fresh, dropped, _ = map(np.asarray, jax.jit(once)(keys))
    return np.exp(log_weights) * ~fresh, (np.exp(log_weights) * fresh).sum(axis=1), dropped


@pytest.mark.parametrize("rule", ["optimal", "multinomial"])
def test_random_rules_are_unbiased_and_conserve_the_total(rule):
    old, new, _ = resampled(rule)
    np.testing.assert_allclose(old.mean(axis=0), WEIGHTS, atol=0.005)
    np.testing.assert_allclose(old.sum(axis=1) + new, 1, atol=1e-12)


def test_the_optimal_rule_leaves_heavy_particles_alone():
    old, *_ = resampled("optimal")
    np.testing.assert_allclose(old[:, [0, 2]], np.broadcast_to([0.5, 0.3], (len(old), 2)))
    assert np.unique(old[:, [1, 3, 4]].round(12)).tolist() == [0, 0.05]


@pytest.mark.parametrize("rule", ["merge", "deterministic", "optimal"])
def test_a_vacant_slot_is_used_before_anything_is_dropped(rule):
    weights = np.array([0.6, 0.0, 0.3, 0.0, 0.0])
    old, _, dropped = resampled(rule, weights, draws=3)
    np.testing.assert_allclose(old, [weights] * 3)
    assert not dropped.any()


def test_the_deterministic_rule_drops_the_lightest_and_says_how_much():
    old, new, dropped = resampled("deterministic", draws=1)
    np.testing.assert_allclose([*old[0], new[0], dropped[0]], [0.5, 0.03, 0.3, 0.05, 0, NEW, 0.02])


def test_merging_joins_similar_delays_rather_than_dropping_the_lightest():
    old, _, moved = resampled("merge", draws=1)
    np.testing.assert_allclose([*old[0], moved[0]], [0.53, 0, 0.3, 0.05, 0.02, 0.03])


@pytest.mark.parametrize("rule", RULES)
def test_no_rule_gives_away_the_slot_of_the_best_segmentation(rule):
    slots = Slots(DELAYS, jnp.log(WEIGHTS), -1.0 * (np.arange(5) != 4), 50)
    keys = jax.random.split(jax.random.key(0), 1000)
    assert not jax.vmap(lambda key: RULES[rule](slots, jnp.log(NEW), key))(keys).fresh[:, 4].any()


@pytest.mark.parametrize(
    ("resampling", "particles", "tolerance"),
    [
        ("merge", 8, 0.01),
        ("deterministic", 8, 0.01),
        ("optimal", 8, 0.01),
        ("multinomial", 2000, 0.03),
    ],
)
def test_every_rule_approaches_exact_inference(resampling, particles, tolerance):
    system = random_system(3, 1, 1, 1)
    y = draw(system, [5] * 6, 3)
    exact = jaxcp.detect(system, y, hazard=0.3, particles=None)
    result = jaxcp.detect(system, y, hazard=0.3, particles=particles, resampling=resampling)
    assert np.abs(result.probability - exact.probability).mean() < tolerance
    assert np.abs(result.smoothed_probability - exact.smoothed_probability).mean() < tolerance
    assert result.dropped_mass.max() > 0
