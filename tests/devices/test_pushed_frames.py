import numpy as np
import pyarrow as pa
import pytest

import flowradar
from flowradar.errors import FlowradarError

RADAR = {"signal": "iq", "frame_rate_hz": 20, "carrier_hz": 24e9}
TIME_S = np.arange(600) / 20
PHASE = 4 * np.sin(2 * np.pi * 0.25 * TIME_S) + 0.2 * np.sin(2 * np.pi * 1.2 * TIME_S)


def pushed(feed, steps):
    tables = [feed.skip(step) if isinstance(step, int) else feed.push(step) for step in steps] + [feed.close()]
    return {name: pa.concat_tables(part[name] for part in tables if part) for name in tables[-1]}


@pytest.mark.parametrize("size", [7, 600])
def test_pushed_frames_give_what_the_whole_array_gives_and_replay(tmp_path, size):
    pipeline, iq = flowradar.load("single-subject"), np.exp(1j * PHASE) + 2
    buffer = np.empty(size, complex)

    def blocks():
        for at in range(0, 600, size):
            count = len(iq[at : at + size])
            buffer[:count] = iq[at : at + size]
            yield buffer[:count]

    rates = pushed(pipeline.feed(radar=RADAR, out=tmp_path), blocks())["rates"]
    assert rates == pipeline.run(iq, radar=RADAR)["rates"] == pipeline.run(tmp_path)["rates"]
    assert rates["breathing_bpm"][-1].as_py() == pytest.approx(15, abs=0.3)
    assert rates["heart_bpm"][-1].as_py() == pytest.approx(72, abs=1)


def test_a_rate_comes_with_the_last_frame_of_its_window_and_a_gap_at_its_onset():
    with flowradar.load("single-subject", {"window_s": 10, "step_s": 1}).feed(radar=RADAR) as feed:
        iq = np.exp(1j * PHASE)
        assert feed.push(iq[:199])["rates"]["time_s"][-1].as_py() == 9
        assert feed.push(iq[199:200])["rates"].to_pylist()[0]["breathing_bpm"] == pytest.approx(15, abs=1)
        assert feed.skip(5)["events"].to_pylist() == [{"start_s": 10, "end_s": None, "person": None, "kind": "gap"}]
        assert feed.push(iq[205:210])["events"]["end_s"].to_pylist() == [10.25]


def test_a_wrapped_phase_is_unwrapped_though_the_first_frames_do_not_show_it():
    wrapped = np.angle(np.exp(1j * PHASE))
    feed = flowradar.load("single-subject").feed(radar={**RADAR, "signal": "phase"}, taps=["radar"])
    seen = pushed(feed, [wrapped[:1], wrapped[1:1], *np.split(wrapped[1:], [3, 100])])["tap:radar"]
    assert np.allclose(np.ravel(seen["data"].to_pylist()), PHASE)


def test_raw_chirps_from_an_sdk_find_their_person():
    ranges_m = 0.6 + 0.002 * np.sin(2 * np.pi * 0.25 * TIME_S[:400])
    sweep_hz = 58e9 + 80e12 * np.arange(64) / 1e6
    frames = 0.5 + 0.1 * np.cos(4 * np.pi * ranges_m[:, None, None, None] * sweep_hz / 299_792_458) * np.ones((3, 2, 1))
    radar = {"signal": "adc", "frame_rate_hz": 20, "axes": ["time", "antenna", "chirp", "sample"]}
    radar |= {"start_frequency_hz": 58e9, "slope_hz_per_s": 80e12, "sample_rate_hz": 1e6}
    last = pushed(flowradar.load("single-subject").feed(radar=radar), np.split(frames, 40))["rates"].to_pylist()[-1]
    assert last["range_m"] == pytest.approx(0.6, abs=0.04) and last["breathing_bpm"] == pytest.approx(15, abs=0.5)


def test_frames_that_do_not_fit_are_refused():
    pipeline = flowradar.load("single-subject")
    with pytest.raises(FlowradarError, match="frame_rate_hz"):
        pipeline.feed(radar={"signal": "iq"}).push(np.ones(4, complex))
    feed = pipeline.feed(radar=RADAR)
    feed.push(np.exp(1j * PHASE[:8]).reshape(4, 2))
    for frames, advice in ((np.ones(2, complex), r"frame\[None\]"), (np.ones((4, 2)), "must be complex")):
        with pytest.raises(FlowradarError, match=advice):
            feed.push(frames)
    with pytest.raises(FlowradarError, match="whole number"):
        feed.skip(1.5)
    assert feed.skip(np.int64(2))["events"].num_rows == 1
    feed.close()
    with pytest.raises(FlowradarError, match="has ended"):
        feed.push(np.ones((4, 2), complex))
