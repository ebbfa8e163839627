import base64
import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import ward
from page_checks import MARKUP, assert_legible_on_a_phone, chart, painted_share
from ward_runs import ward_command, ward_run

from flowradar.engine import Chunk
from flowradar.views.binning import Binned
from flowradar.views.overview import Overview
from flowradar.views.report import Report, add_reference


def unpacked(value):
    if value.get("packed") == "grid":
        return value["start"] + value["step"] * np.arange(value["count"])
    if "packed" in value:
        return np.frombuffer(base64.b64decode(value["bytes"]), value["packed"]) + np.float64(value.get("offset", 0))
    return value


def data_of(folder, block="run-data"):
    text = re.search(f'id="{block}">([^<]*)', (folder / "report.html").read_text(encoding="utf-8"))[1]
    return json.loads(text, object_hook=unpacked)


def reported(folder, seconds=30, chunk_frames=None):
    ward_run(seconds).to_end([Report(folder, "ward")], chunk_frames)
    return data_of(folder)["results"]


def peak_of(image):
    column, row = np.unravel_index(image["cells"].argmax(), (image["columns"], image["rows"]))
    return (
        np.interp(column + 0.5, (0, image["columns"]), image["x"]),
        np.interp(row + 0.5, (0, image["rows"]), image["y"]),
    )


@pytest.mark.parametrize("chunk_frames", [7, None])
def test_the_report_holds_the_results(tmp_path, chunk_frames):
    results = reported(tmp_path, chunk_frames=chunk_frames)
    first, second, third = results["people"]
    assert (first["heart"]["median"], third["breathing"]["median"], third["angle_deg"]) == (70, 13, 30)
    assert (first["blank_s"], second["blank_s"]) == ({"warming_up": 2}, {"apnea": 5})
    assert (first["breathing"]["answered"], second["breathing"]["answered"]) == (1, 20 / 25)
    assert second["rates"]["time_s"].tolist() == second["beats"]["time_s"].tolist() == list(range(6, 31))
    assert second["waveform"]["values"] == pytest.approx(
        ward.displacement_mm(2, second["waveform"]["time_s"]), abs=1e-5
    )
    assert [(event["kind"], event["end_s"]) for event in results["events"]] == [
        ("gap", 7.5),
        ("apnea", 15),
        ("motion", None),
    ]


def test_the_room_shows_the_chest_and_not_the_brighter_wall(tmp_path):
    by_time, by_angle = reported(tmp_path)["room"]
    assert peak_of(by_time["image"])[1] == pytest.approx(2)
    assert peak_of(by_angle["image"]) == pytest.approx((30, 2), abs=2.5)


def test_a_whole_night_is_under_10_mb_and_still_shows_each_breath(tmp_path):
    results = reported(tmp_path, seconds=10 * 3600)
    assert (tmp_path / "report.html").stat().st_size < 9e6, "with room for a reference"
    waveform = results["people"][2]["waveform"]
    assert waveform["time_s"][-1] > 35_999
    assert waveform["values"][-500:] == pytest.approx(ward.displacement_mm(3, waveform["time_s"][-500:]), abs=0.05)
    assert any("waveforms.csv has every row" in note for note in results["notes"])


def test_of_very_many_people_those_who_stayed_longest_are_kept():
    spec = ward_run().result_specs["rates"]
    overview = Overview({"rates": spec})
    time_s = np.arange(9000.0)
    # 150 pass by for 40 s each, and then one stays.
    columns = {**dict.fromkeys(spec.columns, np.zeros(9000, int)), "frame": np.arange(9000), "time_s": time_s}
    rows = Chunk(0, 9000, {**columns, "person": np.minimum(1 + time_s // 40, 151).astype(int)})
    for first in range(0, 9000, 30):
        overview.add("rates", rows.between(first, first + 30))
        if 6000 <= first < 6100:
            overview.summary()
    summary = overview.summary()
    assert (len(summary["people"]), summary["people"][-1]["first_s"]) == (100, 6000)
    assert "100 people" in summary["notes"][0]


@pytest.mark.slow
def test_memory_stops_growing(tmp_path):
    held = []
    for hours in (12, 48):
        tracemalloc.start()
        ward_run(hours * 3600).to_end([report := Report(tmp_path, "ward")])
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        del report
    assert held[1] < 1.3 * held[0] < 30e6


@pytest.mark.parametrize("seed", range(5))
def test_bins_hold_the_means_whatever_the_order_and_the_chunks(seed):
    random = np.random.default_rng(seed)
    samples = random.permutation(np.arange(37, 1037))
    values = np.where(random.random(1000) < 0.1, np.nan, random.normal(size=1000))
    binned = Binned(0.05, 1, limit=70)
    for piece in np.split(np.arange(1000), np.sort(random.integers(0, 1000, 20))):
        binned.add(samples[piece] / 20, values[piece])
    time_s, means = binned.read()
    assert (time_s.step, time_s.start) == pytest.approx((0.8, (32 + 7.5) / 20))
    assert means[:, 0] == pytest.approx([np.nanmean(values[samples // 16 == k]) for k in range(2, 65)], abs=1e-5)


def test_the_report_needs_no_extra(tmp_path):
    script = "import sys; from flowradar.cli.main import main; main(); sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, *ward_command(tmp_path)], check=True, capture_output=True)
    assert len(data_of(tmp_path / "out")["results"]["people"]) == 3


def test_a_run_that_fails_still_has_its_report(tmp_path, monkeypatch):
    run = ward_run(60)
    batches = run.recording.batches()

    def pulled_cable():
        yield next(batches)
        raise OSError("the cable was pulled")

    monkeypatch.setattr(run.recording, "batches", pulled_cable)
    with pytest.raises(OSError):
        run.to_end([Report(tmp_path, "ward")])
    assert data_of(tmp_path)["results"]["span_s"] == [0, 16]
    assert "cable was pulled" in data_of(tmp_path)["run"]["warnings"][0]


def test_the_page_draws_everything_at_any_width(visit, tmp_path):
    reported(tmp_path)
    add_reference(tmp_path, "old", {}, [])
    belt = {"time_s": np.arange(30.0), "breathing_bpm": np.full(30, 12.5), "beats_s": np.arange(30.0)}
    add_reference(tmp_path, "belt.csv", {2: belt}, [["sign", "error"], ["breathing", "0.50"]])
    page = visit((tmp_path / "report.html").as_uri())
    assert re.search(r"1.50 m, 0°.*12\.0 /min.*80%.*80 /min.*100%", page.locator(".card").nth(1).text_content())
    assert re.fullmatch("Against belt.csv.*0.50", page.locator("#reference").text_content())
    assert "pause in breathing: 5 s" in page.locator(".person").nth(1).text_content()
    assert page.locator("#events tr").all_text_contents()[1:] == [
        "0:07.0500 msallgap",
        "0:10.05 s2apnea",
        "0:28.0not ended3motion",
    ]
    for title in (
        "Breathing rate",
        "Heart rate",
        "Displacement",
        "Without the breath",
        "Spectrogram",
        "Beat intervals",
    ):
        assert painted_share(chart(page, title, person=2)) > 0.001, title
    for title in ("Movement by range", "Movement by angle"):
        assert painted_share(chart(page, title)) > 0.001, title
    chart(page, "Breathing rate", person=2).locator("canvas").hover(position={"x": 450, "y": 50})
    assert "reference 12.5 · radar 12" in chart(page, "Breathing rate", person=2).locator(".readout").text_content()
    page.click("[data-node=ward]")
    assert re.search(r"ward: ward.*\d+ ms.*note", page.locator("#details").text_content())
    assert_legible_on_a_phone(page)


def test_the_spectrogram_peaks_at_the_breathing_rate_and_dragging_zooms(visit, tmp_path):
    reported(tmp_path, seconds=120)
    page = visit((tmp_path / "report.html").as_uri())
    image = page.evaluate(
        """() => {
          const { time_s, values } = results.data.people[2].waveform;
          const image = spectrogram(time_s, values, [60, 100]);
          return { ...image, cells: [...image.cells] };
        }"""
    )
    assert peak_of({**image, "cells": np.array(image["cells"])})[1] == pytest.approx(13, abs=1.2)
    canvas = chart(page, "Displacement", person=2).locator("canvas")
    at = [{"x": 46 + (canvas.bounding_box()["width"] - 56) * share, "y": 50} for share in (0.25, 0.5)]
    canvas.drag_to(canvas, source_position=at[0], target_position=at[1])
    page.locator("#timebar").get_by_text("0:30–1:00").wait_for()
    page.get_by_text("Play").click()
    page.wait_for_function("() => results.limits()[0] > 30.3")


def test_names_full_of_markup_stay_text(cli, visit, tmp_path):
    name = MARKUP.replace("/", "") if sys.platform != "win32" else "room"
    arguments = ward_command(tmp_path, name=name)
    (tmp_path / "ward.json").write_text(json.dumps({**json.loads(arguments[1].read_text()), "description": MARKUP}))
    assert cli(*arguments, "--set", f"ward.note={MARKUP}")[0] == 0
    add_reference(tmp_path / "out", MARKUP, {}, [[MARKUP], [MARKUP]])
    page = visit((tmp_path / "out/report.html").as_uri())
    assert page.locator("h1").text_content() == name
    assert page.locator("#warning-list li").first.text_content() == MARKUP
    assert page.locator("#reference").text_content() == f"Against {MARKUP * 3}"
    assert MARKUP in page.locator("#details").text_content()
    page.click("[data-node=ward]")
    assert page.locator("#details dd").text_content() == MARKUP
    assert page.locator("img").count() == 0
    assert_legible_on_a_phone(page)


def test_a_run_without_a_frame_has_a_page_that_says_so(visit, tmp_path):
    reported(tmp_path, seconds=0)
    assert visit((tmp_path / "report.html").as_uri()).get_by_text("Nobody was found.").is_visible()


def test_a_scene_s_truth_is_the_reference(cli, tmp_path):
    assert cli("run", "single-subject", "scene:one-person", "--seconds", 30, "--out", tmp_path)[0] == 0
    found, truth = data_of(tmp_path)["results"]["people"][0], data_of(tmp_path, "reference-data")["curves"][0]
    assert np.nanmedian(truth["breathing_bpm"]) == pytest.approx(found["breathing"]["median"], abs=1.5)
    assert len(truth["beats_s"]) > 20


def test_a_short_gap_is_given_in_milliseconds(tmp_path, visit):
    reported(tmp_path)
    page = visit((tmp_path / "report.html").as_uri())
    assert page.evaluate("[7.05 - 7, 0, 0.9999, 5].map(duration)") == ["50 ms", "0 s", "1 s", "5 s"]
