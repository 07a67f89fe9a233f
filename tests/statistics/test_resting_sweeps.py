"""The figures of `stirwell check`, against sweeps whose loss, noise and decay time are known."""

import math

import numpy as np
import pytest

from stirwell.statistics.resting_sweeps import decay_in_steps, noise_margin_db, parts_of, speed_loss


def gaussian(random, points):
    return random.standard_normal(2 * points).view(complex) / math.sqrt(2)


def chamber_sweep(random, step_times_decay, points=1001):
    """Echoes with an exponential power delay profile, summed at each frequency."""
    delays = random.exponential(step_times_decay, 1500)
    return np.exp(-2j * np.pi * np.outer(np.arange(points), delays)) @ gaussian(random, 1500) / math.sqrt(1500)


def noisy(random, sweep, margin_db):
    return sweep + 10 ** (-margin_db / 20) * gaussian(random, len(sweep))


@pytest.mark.parametrize("points", [1, 199, 801, 16001])
def test_the_parts_cover_each_point_once(points):
    assert np.concatenate([np.arange(points)[part] for part in parts_of(points)]).tolist() == list(range(points))


def test_the_noise_margin_and_a_loss_are_recovered():
    random = np.random.default_rng(1)
    field = gaussian(random, 1001)
    first, second = (noisy(random, 10 ** (-0.3 / 20) * field, 30) for _ in range(2))
    loss = speed_loss(first, second, noisy(random, field, 50))
    assert noise_margin_db(first, second) == pytest.approx(29.7, abs=0.6)
    assert (loss.loss_db, loss.exceeds(0.1)) == (pytest.approx(0.3, abs=0.03), True)


@pytest.mark.parametrize("points", [11, 125])
@pytest.mark.parametrize("margin_db", [10, 20, 40])
def test_noise_alone_is_no_loss(points, margin_db):
    random = np.random.default_rng(2)
    fields = (gaussian(random, points) for _ in range(300))
    assert not any(speed_loss(*(noisy(random, field, margin_db) for _ in range(3))).exceeds(0.1) for field in fields)


@pytest.mark.parametrize("step_times_decay", [0.05, 0.2, 0.5])
def test_the_decay_time_is_recovered_through_noise(step_times_decay):
    random = np.random.default_rng(3)
    sweep = noisy(random, chamber_sweep(random, step_times_decay), 10)
    found = decay_in_steps(sweep, noise_share=1 / 11)
    assert found.at_least < step_times_decay == pytest.approx(found.estimate, rel=0.25)


def test_unrelated_points_give_only_a_lower_limit():
    found = decay_in_steps(gaussian(np.random.default_rng(4), 1001), noise_share=0)
    assert (found.estimate, found.at_least > 1) == (math.inf, True)
