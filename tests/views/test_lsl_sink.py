"""Read back by pylsl, with both ends kept to this machine."""

import json
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import ward
from ward_runs import PATIENCE_S, command, until, ward_command, ward_run

from flowradar_blocks.sinks.lsl import THIS_MACHINE, RadarClock

DISCOVERY_PORT = 16571


@pytest.fixture
def pylsl():
    try:
        import pylsl

        pylsl.set_config_content(THIS_MACHINE)
    except (ImportError, RuntimeError, AttributeError) as error:
        pytest.skip(f"LSL is not tested: {error}")
    return pylsl


def pulled(inlet, count):
    samples, stamps = [], []

    def has_all():
        new_samples, new_stamps = inlet.pull_chunk()
        samples.extend(new_samples)
        stamps.extend(new_stamps)
        return len(samples) >= count

    until(has_all)
    return samples, np.array(stamps)


@contextmanager
def replaying(settings):
    """The ward on another thread, held just before its end until the caller has read enough."""
    has_read = threading.Event()
    run = ward_run(sinks=["lsl"], settings=settings)
    with ThreadPoolExecutor() as pool:
        done = pool.submit(lambda: [has_read.wait() for time_s in run.passes(chunk_frames=70) if time_s == 28])
        try:
            yield
        finally:
            has_read.set()
    assert done.result() and run.warnings == []


def test_an_inlet_gets_rates_waveforms_and_markers_on_one_clock(pylsl):
    name = f"n{uuid.uuid4().hex}"
    with replaying({"lsl.name": name, "lsl.people": 2, "lsl.wait_s": PATIENCE_S}):
        found = pylsl.resolve_bypred(f"starts-with(name, '{name}')", minimum=5, timeout=PATIENCE_S)
        inlets = {info.name().removeprefix(f"{name}-"): pylsl.StreamInlet(info) for info in found}
        described = {suffix: inlet.info(PATIENCE_S) for suffix, inlet in inlets.items()}
        for inlet in inlets.values():
            inlet.open_stream(PATIENCE_S)
        rates, rate_stamps = pulled(inlets["rates-1"], 22)
        wave, wave_stamps = pulled(inlets["waveforms-2"], 459)
        markers, marker_stamps = pulled(inlets["markers"], 45 + 3)
        for inlet in inlets.values():
            inlet.close_stream()

    rates = dict(zip(described["rates-1"].get_channel_labels(), np.transpose(rates), strict=True))
    assert rates["person"].tolist() == [1] * 20 + [3] * 2
    assert rates["heart_bpm"] == pytest.approx([np.nan] * 2 + [70] * 18 + [90] * 2, nan_ok=True)
    assert described["waveforms-2"].nominal_srate() == 20
    assert described["waveforms-2"].get_channel_units()[2] == "mm"
    zero_s = rate_stamps[0] - 1
    assert np.array(wave)[:, 2] == pytest.approx(ward.displacement_mm(2, wave_stamps - zero_s), abs=1e-4)
    pauses = [
        stamp for (text,), stamp in zip(markers, marker_stamps, strict=True) if json.loads(text).get("kind") == "apnea"
    ]
    assert np.array(pauses) - zero_s == pytest.approx([10, 15], abs=1e-6)


@pytest.mark.parametrize("drift", [-5e-5, 5e-5])
def test_stamps_follow_a_drifting_radar_but_not_late_frames(drift):
    radar_s = np.arange(1, 36_000)
    late_s = np.random.default_rng(1).exponential(0.05, len(radar_s))
    clock = RadarClock(0)
    for frame_s, now_s in zip(radar_s, 500 + radar_s * (1 + drift) + late_s, strict=True):
        clock.arrived(frame_s, now_s)
    assert clock.zero_s + radar_s[-1] == pytest.approx(500 + radar_s[-1] * (1 + drift), abs=0.02)


def test_by_default_streams_are_announced_to_this_machine_only(pylsl, tmp_path):
    psutil = pytest.importorskip("psutil")
    with command(
        *ward_command(tmp_path), "--sink=lsl", f"--set=lsl.name=n{uuid.uuid4().hex}", "--set=lsl.wait_s=600"
    ) as process:
        sockets = psutil.Process(process.pid).net_connections
        discovery = until(lambda: {one.laddr.ip for one in sockets() if one.laddr.port == DISCOVERY_PORT})
    assert discovery == {"127.0.0.1"}
