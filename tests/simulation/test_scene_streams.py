"""Scenes as inputs: seeded, streamed, and read from files as people write them."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scene_reading import samples

from flowradar.errors import FlowradarError
from flowradar.simulation import is_scene, load_scene, open_scene, shipped_scenes
from flowradar.simulation.scene import CONTENTS, RADARS, Scene

FIXTURE = Path(__file__).parents[1] / "fixtures/v1/scene.json"


def read_all(scene, size, command=None, at_frame=37):
    recording, parts = open_scene(scene), []
    while chunk := recording.read(min(size, at_frame - recording.position) if recording.position < at_frame else size):
        parts.append(chunk["data"])
        if command and recording.position == at_frame:
            recording.steer(command)
    return np.concatenate(parts)


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize(
    ("name", "radar", "command"),
    [
        ("wall-ghosts", {"steerable": True, "recalibration_s": 2}, {"tx_weights": np.exp(1j * np.ones((2, 3)))}),
        ("cw-person", {"steerable": True, "ac_coupling_hz": 0.1}, {"beam_deg": 20.0}),
    ],
)
def test_frames_do_not_depend_on_how_many_are_read_at_once(name, radar, command, size):
    scene = load_scene(f"scene:{name}", seconds=11, radar=radar)
    steered = read_all(scene, size, command)
    np.testing.assert_array_equal(steered, read_all(scene, 10**6, command))
    unsteered = read_all(scene, 10**6)
    assert np.array_equal(steered[:37], unsteered[:37]) and not np.array_equal(steered[37], unsteered[37])


@pytest.mark.parametrize("name", shipped_scenes())
def test_shipped_scene_is_fixed_by_its_seed_and_neither_silent_nor_clipped(name):
    def data(**changes):
        return read_all(load_scene(f"scene:{name}", seconds=2, **changes), 10**6)

    first = data()
    assert np.array_equal(first, data())
    assert 20 < np.abs(first).max() < 32767
    assert load_scene(f"scene:{name}").description


def test_another_seed_is_another_person_but_another_fan_is_not():
    def beats(**changes):
        return open_scene(load_scene("scene:one-person", **changes)).truth()["people"][0]["beats_s"]

    assert beats(seed=1) != beats() == beats(fans=[{"range_m": 2}], furniture=0)


def test_longer_scene_begins_as_the_shorter_one():
    short, long = (open_scene(load_scene("scene:two-people", seconds=seconds)) for seconds in (5, 4000))
    np.testing.assert_array_equal(short.read(100)["data"], long.read(100)["data"])


def test_eighth_hour_costs_no_more_memory_than_the_first_and_is_as_precise():
    recording = open_scene(load_scene("scene:night", people=[], reflectors=[{"range_m": 1}]))
    peaks = []
    for start in (0, recording.frames - 2000):
        recording.position = start
        tracemalloc.start()
        for _ in range(10):
            recording.read(200)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert max(peaks) < 40e6 and peaks[1] < 1.5 * peaks[0]
    assert recording.read(1) is None

    vibrating = {"range_m": 1, "peak_to_peak_mm": 0.5, "vibration_hz": 1}
    recording = open_scene({"seconds": 28800, "radar": {"snr_db": 200}, "reflectors": [vibrating]})
    first = recording.read(20)["data"]
    recording.position = recording.frames - 20
    np.testing.assert_allclose(recording.read(20)["data"], first, atol=1)


def test_dropouts_are_invalid_frames_on_an_unshifted_clock():
    whole = open_scene(load_scene("scene:one-person", seconds=2)).read(40)
    holed = open_scene(load_scene("scene:one-person", seconds=2, radar={"dropouts_s": [[0.5, 1]]})).read(40)
    assert list(np.flatnonzero(~holed["valid"].any(axis=(1, 2)))) == list(range(10, 20))
    np.testing.assert_array_equal(holed["data"][20:], whole["data"][20:])


def test_details_are_enough_to_repeat_a_scene():
    recording = open_scene(load_scene("scene:cw-person", seconds=1, seed=5))
    np.testing.assert_array_equal(samples(json.loads(json.dumps(recording.details["scene"]))), samples(recording))


def test_version_one_file_still_opens():
    recording = open_scene(FIXTURE)
    assert (recording.frames, recording.spec.radar.board, recording.spec.data.shape) == (500, "ods", (2, 3, 512))
    assert recording.truth()["people"][0]["apneas_s"] == [[8, 19]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_as_people_type_it_is_the_same_scene(tmp_path, encoding):
    path = tmp_path / "Room.JSON"
    text = '// café\r\n{"Version": "1", "Radar": {"Kind": "CW",},\r\n'
    text += ' "People": [{"RANGE_M": "1.5", "heart_bpm": 80},],\r\n}'
    path.write_bytes(text.encode(encoding))
    assert is_scene(path)
    assert load_scene(path) == load_scene({"radar": {"kind": "cw"}, "people": [{"range_m": 1.5, "heart_bpm": 80}]})


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"people": [{"range_m": 1, "hart_bpm": 60}]}, r"people\[0\].hart_bpm: no such key. Did you mean 'heart_bpm'"),
        ({"radar": {"kind": "cw", "carier_hz": 1e9}}, "radar.carier_hz: .* 'carrier_hz'"),
        ({"radar": {"kind": "uwb"}}, "'fmcw' or 'cw'"),
        ({"people": {"range_m": 1}}, "people: must be a list"),
        ({"people": [{}]}, r"people\[0\].range_m: field required"),
        ({"people": [{"range_m": True}]}, r"people\[0\].range_m"),
        ({"people": [{"range_m": 150}]}, "sees only to 6.25 m"),
        ({"people": [{"range_m": 1, "heart_bpm": 1.2}]}, "per minute, from 20 to 300"),
        ({"people": [{"range_m": 1, "heart_bpm": "fast"}]}, "a number, or a list of points"),
        ({"people": [{"range_m": 1, "apneas_s": [[20, 10]]}]}, "must end after it starts"),
        ({"people": [{"range_m": 1, "motion_s": [[1, 5], [4, 6]]}]}, "overlap"),
        ({"reflectors": [{"range_m": 1, "peak_to_peak_mm": 1}]}, "vibration_hz"),
        ({"radar": {"slope_hz_per_s": 60}}, "1e12 for each MHz/µs"),
        ({"radar": {"loops": 255, "frame_rate_hz": 100}}, "lower frame_rate_hz or loops"),
        ({"radar": {"board": "1642"}}, "transmitters 0 to 1"),
        ({"radar": {"rx_phase_deg": [1, 2]}}, "2 values for 4 receivers"),
        ({"seconds": 1e9}, "seconds: input should be less"),
        ({"seconds": 0.001}, "hold no frame"),
        ({"version": 2}, "version 2"),
        ({"reflectors": [{"range_m": 1, "scintillating_scatterers": 1000}] * 200}, "too much to simulate"),
    ],
)
def test_fault_in_a_scene_is_named_with_its_place(document, message):
    with pytest.raises(FlowradarError, match=message):
        open_scene(document)


def test_unknown_built_in_scene_gets_a_suggestion():
    with pytest.raises(FlowradarError, match="Did you mean 'two-people'"):
        open_scene("scene:two_peple")
    with pytest.raises(FlowradarError, match="write scene:two-people"):
        open_scene("two-people")


def test_scene_cut_short_keeps_its_walks_and_leaves_out_who_never_comes():
    def people(seconds):
        return open_scene(load_scene("scene:eventful", seconds=seconds)).truth()["people"]

    assert people(10) == []
    assert people(209)[0]["present_s"] == [15, 209] and people(209)[0]["motion_s"][-1] == [207, 209]


@pytest.mark.parametrize(
    "content",
    [b'{"version": 1, "signal": "iq"}', b'{"input": "a.bin", "people": []}', b"[1]", b"\0\1{\2" * 50, b"time,i,q\n"],
)
def test_other_files_are_not_taken_for_scenes(tmp_path, content):
    (tmp_path / "other.json").write_bytes(content)
    assert not is_scene(tmp_path / "other.json")


def test_manual_names_every_key_and_its_example_is_a_scene():
    page = (Path(__file__).parents[2] / "docs/simulation.md").read_text(encoding="utf-8")
    keys = {key for model in (Scene, *RADARS.values(), *CONTENTS.values()) for key in model.model_fields}
    assert not [key for key in keys if f"`{key}`" not in page]
    assert load_scene(json.loads(page.split("```json")[1].split("```")[0])).people
