"""A simulated radar as TI's tools would show it: the .cfg that sets it up, and the words that a DCA1000 saves."""

from __future__ import annotations

import numpy as np

from flowradar.simulation.radars import FmcwRadar

PLATFORMS = {"isk": "xWR68xx", "boost": "xWR18xx", "1642": "xWR16xx", "ods": "xWR68xx_ODS", "aop": "xWR68xx_AOP"}


def cfg_text(radar: FmcwRadar) -> str:
    weights = radar.unsteered_weights()
    masks = [int(mask) for mask in (weights != 0) @ 2 ** np.arange(weights.shape[1])]

    def line(command: str, *values: float) -> str:
        return " ".join([command, *(f"{value:.12g}" for value in values)])

    times_us = (1e6 * radar.idle_s, 1e6 * radar.adc_start_s, 1e6 * radar.ramp_s)
    sampling = (radar.samples_per_chirp, radar.sample_rate_hz / 1e3)
    slope = radar.slope_hz_per_s / 1e12
    lines = [
        "% Simulated by flowradar",
        f"% Platform:{PLATFORMS[radar.board]}",
        "sensorStop",
        "flushCfg",
        "dfeDataOutputMode 1",
        line("channelCfg", 2**radar.receivers - 1, int(np.bitwise_or.reduce(masks)), 0),
        line("adcCfg", (radar.adc_bits - 12) // 2, 1),
        "adcbufCfg -1 0 0 1 1",
        line("profileCfg", 0, radar.start_frequency_hz / 1e9, *times_us, 0, 0, slope, 1, *sampling, 0, 0, 30),
        *(line("chirpCfg", slot, slot, 0, 0, 0, 0, 0, mask) for slot, mask in enumerate(masks)),
        line("frameCfg", 0, len(masks) - 1, radar.loops, 0, 1e3 / radar.frame_rate_hz, 1, 0),
        "lvdsStreamCfg -1 0 1 0",
    ]
    if radar.bpm:
        lines.append("bpmCfg -1 1 0 1")
    if radar.calibrated:
        factors = np.ones((weights.shape[1], 4), complex)
        factors[:, : radar.receivers] = (radar.antennas()[2] * radar.stated_correction()).round(6)
        lines.append(line("compRangeBiasAndRxChanPhase", radar.range_bias_m, *factors.view(float).ravel()))
    return "\n".join([*lines, "sensorStart", ""])


def two_lane_words(data: np.ndarray, adc_bits: int) -> np.ndarray:
    """From words I0 Q0 I1 Q1 to the card's I0 I1 Q0 Q1. It does not extend the sign of 12 or 14 bits."""
    words = data.reshape(-1, 2, 2).swapaxes(1, 2).reshape(data.shape)
    return (words.view(np.uint16) & (2**adc_bits - 1)).astype("<u2")
