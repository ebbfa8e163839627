"""`flowradar reproduce`: its table, its folder of trials, and the papers' figures that physics fixes."""

import json
import math
import shutil
from pathlib import Path

import pytest

from flowradar.papers import Claim, Experiment, Paper, alizadeh, measuring, wang

FIXTURE = Path(__file__).parents[1] / "fixtures/v1/trials.json"


@pytest.fixture
def seeds_run(monkeypatch):
    """Puts a paper with known figures in place of the real ones, and lists the seeds that it is asked for."""
    seeds = []

    def measure(seed):
        seeds.append(seed)
        return {"rises": 1.0 + seed, "gappy": math.nan if seed == 1 else 5.0, "even": seed % 2 == 0, "trace": [1, 2]}

    claims = (
        Claim("rises", "Rises | falls", "2 mm", ".1f", "mm", at_least=2),
        Claim("gappy", "Sometimes blank", "5", ".0f", at_most=5),
        Claim("even", "Even seeds", "", ".0%"),
    )

    def plot(figure, trials):
        figure.subplots().plot(trials[0]["trace"])

    paper = Paper("wang", "A paper", "a-graph", (Experiment("known", "A setting", measure, claims, plot),))
    monkeypatch.setattr(measuring, "PAPERS", ("wang",))
    monkeypatch.setattr(wang, "PAPER", paper)
    return seeds


def test_rows_give_the_mean_the_spread_and_a_verdict_that_a_blank_seed_fails(cli, seeds_run):
    rises, gappy, even = json.loads(cli("reproduce", "--seeds", 3, "--json")[1])["rows"]
    assert (rises["mean"], rises["standard_deviation"], rises["met"]) == (2, 1, True)
    assert (gappy["by_seed"], gappy["met"], even["met"]) == ([5, None, 5], False, None)
    assert json.loads(cli("reproduce", "--seeds", 2, "--json")[1])["rows"][0]["met"] is False
    text = " ".join(cli("reproduce", "--seeds", 3)[1].split())
    for expected in ("1 of 2 figures met", "2 mm 2.0 mm 1.0 to 3.0 yes", "1 of 3 gave none no", "Even seeds 67%"):
        assert expected in text


def test_folder_is_added_to_and_measured_again_only_by_force(cli, seeds_run, tmp_path):
    cli("reproduce", "--seeds", 2, "--out", tmp_path)
    _, resumed, notes = cli("reproduce", "--seeds", 3, "--out", tmp_path, "--json")
    assert seeds_run == [0, 1, 2] and "2 seeds taken from" in notes
    assert cli("reproduce", "--seeds", 3, "--out", tmp_path, "--json", "--force")[1] == resumed
    assert seeds_run == [0, 1, 2, 0, 1, 2]


def test_markdown_shows_the_plots_that_were_drawn(cli, seeds_run, tmp_path):
    page = cli("reproduce", "--seeds", 1, "--out", tmp_path, "--markdown")[1]
    assert "| Rises \\| falls | 2 mm | 1.0 mm |  | no |" in page
    assert f"]({tmp_path.as_posix()}/wang-known.png)" in page
    assert (tmp_path / "wang-known.png").read_bytes().startswith(b"\x89PNG")


def test_version_one_trials_still_open(cli, seeds_run, tmp_path):
    shutil.copy(FIXTURE, tmp_path / "wang.json")
    assert json.loads(cli("reproduce", "--seeds", 2, "--out", tmp_path, "--json")[1])["rows"][0]["by_seed"] == [7, 9]
    assert not seeds_run


def test_somebody_elses_file_is_left_alone(cli, seeds_run, tmp_path):
    (tmp_path / "wang.json").write_text('{"notes": 1}')
    code, _, errors = cli("reproduce", "--out", tmp_path)
    assert code == 1 and "--force" in errors and (tmp_path / "wang.json").read_text() == '{"notes": 1}'


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["wong"], "Did you mean 'wang'"), (["wang/nois"], "Did you mean 'noise'"), (["--seeds", "0"], "from 1 to")],
)
def test_mistake_gets_one_message(cli, arguments, message):
    code, output, errors = cli("reproduce", *arguments)
    assert (code, output) == (1, "") and message in errors


def test_wang_tracks_a_point_and_is_disturbed_as_the_scatterer_crosses(cli):
    rows = json.loads(cli("reproduce", "Wang/point", "wang/scintillation", "--seeds", 1, "--json")[1])["rows"]
    ours = {row["key"]: row["mean"] for row in rows}
    assert ours["bin"] == 7 and ours["swing_cm"] == pytest.approx(30, abs=0.05)
    assert ours["disturbed_s"] == pytest.approx((5.625 - 1) / (14 / 12), abs=0.3)
    assert ours["aligned_mm"] < 1 < ours["unaligned_mm"]
    assert ours["period_s"] == pytest.approx(2, abs=0.02) and ours["swing_mm"] == pytest.approx(5, abs=1)


def test_wang_error_follows_the_closed_form_and_grows_at_the_edge_of_a_bin():
    trial = wang.measure_noise(0)
    assert trial["slope_above_floor"] == pytest.approx(1, abs=0.05)
    assert 0 < trial["over_theory_db"] < 1.2
    assert trial["edge_db"] == pytest.approx(3.92, abs=0.7)  # the scalloping loss of an untapered FFT


def test_wang_calibration_takes_off_the_delay_lines():
    assert wang.measure_ranging(0)["bare_cm"] < 0.5
    assert wang.measure_prototype(0)["plate_mm"] < 1


def test_alizadeh_maps_show_the_body_breathing_and_the_bed_still():
    trial = alizadeh.measure_maps(0)
    assert trial["bin_cm"] == pytest.approx(3.35, abs=0.005)
    assert 1.68 <= trial["liveliest_m"] <= 1.84 and trial["peak_error_bpm"] < 1.5 and trial["bed_db"] < -20


@pytest.mark.slow
@pytest.mark.parametrize("paper", measuring.PAPERS)
def test_every_row_of_every_paper_is_measured_and_drawn(cli, paper, tmp_path):
    code, output, errors = cli("reproduce", paper, "--seeds", 1, "--out", tmp_path, "--json")
    assert code == 0, errors
    experiments = measuring.load_paper(paper).experiments
    assert len(json.loads(output)["rows"]) == sum(len(experiment.claims) for experiment in experiments)
    assert len(list(tmp_path.glob("*.png"))) == sum(experiment.plot is not None for experiment in experiments)
