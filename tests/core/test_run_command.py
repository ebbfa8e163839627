import csv
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import flowradar
from flowradar.cli.main import COMMANDS

RUN = ("run", "single-subject", "scene:one-person", "--seconds", 26)
FIXTURES = Path(__file__).parent.parent / "fixtures" / "v1"


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_demo_finds_two_people_at_one_range_and_is_near_the_truth(tmp_path, cli):
    code, out, _ = cli("demo", "--out", tmp_path / "demo")
    table = np.array(re.findall(r"([\d.]+) m, .*?([\d.]+) +\(([\d.]+)\) +([\d.]+) +\(([\d.]+)\)", out), float)
    assert (code, len(table)) == (0, 2)
    assert table[0, 0] == table[1, 0]
    np.testing.assert_allclose(table[:, [1, 3]], table[:, [2, 4]], atol=1)


def test_the_files_have_the_promised_columns(tmp_path, cli):
    assert cli(*RUN, "--out", tmp_path)[0] == 0
    promised = {
        "rates": "time_s,person,range_m,angle_deg,breathing_bpm,breathing_confidence,heart_bpm,heart_confidence,state",
        "waveforms": "time_s,person,displacement_mm",
        "beats": "time_s,person,interval_ms",
        "events": "start_s,end_s,person,kind",
    }
    for name, header in promised.items():
        assert (tmp_path / f"{name}.csv").read_text().startswith(header)


def test_results_are_never_replaced_unasked_and_force_leaves_no_stale_file(tmp_path, cli):
    cli("run", "auto", "scene:one-person", "--seconds", 12, "--tap", "movers", "--out", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "rates.csv").read_bytes()
    code, _, err = cli(*RUN, "--out", tmp_path)
    assert (code, "--force" in err, (tmp_path / "rates.csv").read_bytes()) == (1, True, before)
    assert cli(*RUN, "--out", tmp_path, "--force")[0] == 0
    assert not (tmp_path / "hrv.csv").exists()
    assert not (tmp_path / "taps").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("tap", ["radar", "range", "demodulation"])
def test_a_tap_replays_to_the_same_rates(tmp_path, cli, tap):
    assert cli(*RUN, "--tap", tap, "--out", tmp_path / "a")[0] == 0
    (saved,) = (tmp_path / "a" / "taps").iterdir()
    assert cli("run", "single-subject", saved, "--out", tmp_path / "b")[0] == 0
    assert rows(tmp_path / "a" / "rates.csv")[-1]["heart_bpm"]
    assert rows(tmp_path / "b" / "rates.csv") == rows(tmp_path / "a" / "rates.csv")


def test_a_tap_that_cannot_give_results_alone_says_so(tmp_path, cli):
    cli("run", "auto", "scene:cw-person", "--seconds", 5, "--tap", "chest", "--out", tmp_path / "a")
    code, _, err = cli("run", "auto", *(tmp_path / "a" / "taps").iterdir(), "--out", tmp_path / "b")
    assert (code, "Tap an earlier port" in err) == (1, True)


@pytest.mark.parametrize("answer", [15.0, (-15.0, 0.5), (15.0, 70)])
def test_an_estimator_that_returns_nonsense_is_told_what_is_expected(answer):
    class Mine(flowradar.RateEstimator):
        def estimate(self, samples, rate_hz):
            return answer

    with pytest.raises(flowradar.FlowradarError, match="confidence"):
        flowradar.load("single-subject", {"heart.use": "mine"}, blocks=[Mine]).run("scene:cw-person", seconds=14)


def test_run_json_repeats_the_run(tmp_path, cli):
    cli(*RUN, "--set", "heart.use=dbscan_rate", "--set", "step_s=2", "--out", tmp_path / "a")
    record = json.loads((tmp_path / "a" / "run.json").read_text())
    given = record["input"]
    cli("run", tmp_path / "a" / "run.json", given["path"], "--seconds", given["seconds"], "--out", tmp_path / "b")
    assert (record["version"], record["ending"]) == (1, "complete")
    assert rows(tmp_path / "b" / "rates.csv") == rows(tmp_path / "a" / "rates.csv")


@pytest.mark.skipif(sys.platform == "win32", reason="signals differ on Windows")
def test_ctrl_c_keeps_what_was_computed(tmp_path):
    command = [sys.executable, "-m", "flowradar", "run", "single-subject", "scene:night", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not ((tmp_path / "rates.csv").exists() and rows(tmp_path / "rates.csv")):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    record = json.loads((tmp_path / "run.json").read_text())
    assert (process.returncode, record["ending"], "Traceback" in err) == (130, "interrupted", False)
    assert "1 person found" in out
    assert record["duration_s"] - float(rows(tmp_path / "rates.csv")[-1]["time_s"]) < record["params"]["step_s"]


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "auto", "missing.bin"),
        ("run", "autoo", "scene:one-person"),
        (*RUN, "--set", "window_s"),
        (*RUN, "--set", "window_s=-1"),
        (*RUN, "--set", "step_s=0.0001"),
        (*RUN, "--seconds", "nan"),
        (*RUN, "--tap", "nowhere"),
        (*RUN, "--sink", "range_fft"),
        (*RUN, "--blocks", "missing.py"),
        ("blocks", "nothing"),
        ("rnu",),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(tmp_path, cli, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli(*arguments)
    assert code != 0
    assert err.startswith("flowradar")
    assert "internal error" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    code, out, _ = cli(command, "--help")
    assert (code, out.startswith(f"usage: flowradar {command}")) == (0, True)


def test_profile_lists_every_node(tmp_path, cli):
    out = cli(*RUN, "--profile", "--out", tmp_path)[1]
    assert all(node in out for node in json.loads((tmp_path / "run.json").read_text())["graph"]["nodes"])


def test_a_package_adds_blocks_through_its_entry_points(tmp_path):
    (tmp_path / "their_blocks.py").write_text('import flowradar\nclass Fixed(flowradar.RateEstimator):\n  "Theirs."')
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[flowradar.blocks]\nfixed = their_blocks:Fixed\n")
    command = [sys.executable, "-m", "flowradar", "check", "single-subject", "--set", "heart.use=fixed"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
    assert subprocess.run(command, cwd=info, capture_output=True).returncode == 1


def test_python_runs_an_array_at_once_or_as_results_arise():
    seconds = np.arange(60 * 50) / 50
    towards_mm = 2 * np.sin(2 * np.pi * 0.25 * seconds) + 0.1 * np.sin(2 * np.pi * 1.2 * seconds)
    iq = 3 + np.exp(-4j * np.pi * towards_mm / 12.49)
    pipeline, radar = flowradar.load("auto"), {"signal": "iq", "frame_rate_hz": 50, "carrier_hz": 24e9}
    tables = pipeline.run(iq, radar=radar)
    last = tables["rates"].to_pylist()[-1]
    assert (last["breathing_bpm"], last["heart_bpm"]) == pytest.approx((15, 72), abs=0.5)
    waveform = tables["waveforms"]["displacement_mm"].to_numpy()
    np.testing.assert_allclose(waveform - waveform.mean(), towards_mm - towards_mm.mean(), atol=0.05)
    streamed = [table for name, table in pipeline.stream(iq, radar=radar) if name == "rates"]
    assert len(streamed) > 1
    assert [row for table in streamed for row in table.to_pylist()] == tables["rates"].to_pylist()


def test_a_stored_graph_tap_and_result_folder_of_version_1_still_open(tmp_path, cli):
    assert cli("run", FIXTURES / "graph.json", "scene:one-person", "--seconds", 14, "--out", tmp_path / "a")[0] == 0
    assert cli("run", FIXTURES / "results" / "run.json", FIXTURES / "tap.arrows", "--out", tmp_path / "b")[0] == 0
    stored = rows(FIXTURES / "results" / "rates.csv")[-1]
    assert float(rows(tmp_path / "b" / "rates.csv")[-1]["breathing_bpm"]) == pytest.approx(
        float(stored["breathing_bpm"]), abs=0.1
    )
    assert cli("evaluate", FIXTURES / "results")[0] == 0
