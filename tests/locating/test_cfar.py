import math

import numpy as np
import pytest
from rooms import LOCATE, found, room, shaken

from flowradar.papers.trials import run_scene
from flowradar_blocks.locating._cfar import cell_average_factor, ordered_factor
from flowradar_blocks.locating.ca_cfar import CaCfar
from flowradar_blocks.locating.os_cfar import OsCfar


@pytest.mark.parametrize("rate", [1e-2, 1e-6, 1e-12])
def test_single_look_factors_are_the_textbook_ones(rate):
    assert cell_average_factor(16, 1, rate) == pytest.approx(16 * (rate ** (-1 / 16) - 1))
    factor = ordered_factor(16, 12, 1, rate)
    assert math.prod((16 - i) / (16 - i + factor) for i in range(12)) == pytest.approx(rate, rel=0.01, abs=0)


@pytest.mark.parametrize("block", [CaCfar, OsCfar])
@pytest.mark.parametrize(("looks", "rate"), [(1, 1e-2), (1, 1e-3), (99, 1e-3)])
def test_noise_crosses_the_threshold_at_the_stated_rate_even_at_the_ends(block, looks, rate):
    power = 7e4 * np.random.default_rng(0).standard_gamma(looks, (48, 12_000), np.float32)
    alarms = power > block(false_alarm_rate=rate).threshold(power, looks)
    assert alarms.mean() == pytest.approx(rate, rel=0.15)
    assert alarms[np.r_[:6, -6:0]].mean() == pytest.approx(rate, rel=0.3)


@pytest.mark.parametrize("use", ["fft_map", "bartlett_map", "capon_map"])
@pytest.mark.parametrize(("taper", "most"), [("none", 1.3), ("hann", 1.8)])
def test_the_rate_holds_on_maps_of_a_receivers_noise(use, taper, most):
    """A taper makes neighbouring bins alike, so the training cells are worth fewer, and the rate a little higher."""
    settings = {"map.use": use, "map.look_s": 2, "map.every_s": 2, "range.window": taper}
    looks = run_scene(LOCATE, room(60, {"leakage": 0}), settings, ["map"]).taps["map"]
    for block in (CaCfar(false_alarm_rate=0.01), OsCfar(false_alarm_rate=0.01)):
        alarms = [look["data"] > block.threshold(look["data"], int(look["looks"])) for look in looks.rows()]
        assert 0.7 < np.mean(alarms) / 0.01 < most


def test_only_the_ordered_statistic_sees_a_weak_target_beside_a_strong_one():
    scene = room(reflectors=[shaken(1.5, 0, rcs_m2=10), shaken(2.1, 0, hz=0.45, rcs_m2=0.3)])

    def sees_it(use):
        return any(abs(r - 2.1) < 0.1 and abs(angle) < 3 for r, angle in found(scene, {"cfar.use": use}, tap="cfar"))

    assert sees_it("os_cfar")
    assert not sees_it("ca_cfar")
