import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sensors import belt, ecg, mean_bpm, rhythm, write_run, write_table

from flowradar.evaluation import score_run

BEATS_S, BREATHS_S = rhythm(72, 130), rhythm(15, 130, unevenness=0.15)
START = datetime(2024, 5, 4, 7, 30, tzinfo=UTC)


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", BEATS_S, BREATHS_S, heart_error=1.0)


@pytest.fixture
def evaluate(cli):
    def figures(*arguments):
        code, out, err = cli("evaluate", *arguments, "--json")
        assert code == 0, err
        return json.loads(out)

    return figures


@pytest.fixture
def refusal(cli):
    def message(*arguments):
        code, out, err = cli("evaluate", *arguments)
        assert (code, out, err.count("\n")) == (1, "", 1)
        return err

    return message


def ecg_file(folder, begins_s, beats_s=BEATS_S, seconds=100):
    np.save(folder / "ecg-130hz.npy", ecg(beats_s - begins_s, seconds, 130))
    return folder / "ecg-130hz.npy"


def test_figures_worked_by_hand():
    true = [60, 62, 64, 66, 68]
    rates = {"time_s": [2.0, 3.0, 4.0, 5.0, 6.0], "person": [1] * 5, "heart_bpm": [61, 61, np.nan, 70, 76]}
    truth = {"seconds": 6, "people": [{"heart_bpm": [[k + 1.5, rate] for k, rate in enumerate(true)]}]}
    heart = score_run({"rates": rates}, truth, window_s=1).agreement("heart")
    # The errors are 1, -1, blank, 4 and 8.
    assert (heart.windows, heart.coverage, heart.within, heart.wrong) == (5, 0.8, 0.4, 0.25)
    assert (heart.mae_bpm, heart.bias_bpm, heart.rmse_bpm) == pytest.approx((3.5, 3, 20.5**0.5))
    spread = 1.96 * (46 / 3) ** 0.5
    assert (heart.lower_limit_bpm, heart.upper_limit_bpm) == pytest.approx((3 - spread, 3 + spread))
    assert heart.correlation == pytest.approx(78 / (162 * 40) ** 0.5)


def test_people_are_matched_by_place_even_where_swapping_them_would_score_better():
    rates = [{"time_s": 11, "person": k, "range_m": k, "heart_bpm": bpm} for k, bpm in ((1, 60), (2, 90), (3, 70))]
    truth = {"seconds": 11, "people": [{"range_m": 2.1, "heart_bpm": 60}, {"range_m": 1, "heart_bpm": 90}]}
    score = score_run({"rates": rates}, truth, window_s=10)
    assert (score.ids, score.agreement("heart").mae_bpm) == ([[2], [1]], 30)
    assert score.figures()["people"]["phantoms_per_window"] == 1


def test_clocks_that_drift_apart_over_hours_cost_no_beats():
    beats_s = rhythm(60, 4 * 3600)
    tables = {
        "rates": [{"time_s": 30, "person": 1, "heart_bpm": 60}],
        "beats": {"time_s": beats_s * (1 + 80e-6), "person": np.ones(beats_s.size)},
    }
    beats = score_run(tables, {"seconds": 4 * 3600, "people": [{"beats_s": beats_s}]}, 20).figures()["beats"]
    assert (beats["coverage"], beats["false"]) == (1, 0) and beats["median_error_ms"] < 0.1


def test_an_ecg_and_a_belt_each_at_its_own_offset(run, tmp_path, evaluate):
    breathing = write_table(tmp_path / "b.csv", Force=belt(BREATHS_S + 7, 110, 20), time=np.arange(2200) / 20)
    figures = evaluate(run, ecg_file(tmp_path, 3), breathing, "--offset", 3, "--offset", -7)
    assert (figures["heart"]["coverage"], figures["heart"]["windows"]) == (1, 70)
    assert figures["heart"]["bias_bpm"] == pytest.approx(1, abs=0.02)
    assert figures["breathing"]["mae_bpm"] < 0.1
    # Each beat is off by 8 ms at random, so each interval by 11.3 ms, of which the median size is 7.6 ms.
    assert figures["beats"]["median_error_ms"] == pytest.approx(7.6, abs=2)
    assert (figures["beats"]["coverage"], figures["beats"]["false"]) == (1, 0)


@pytest.mark.parametrize("begins_s", [-25.4, 11.3])
def test_an_offset_is_fitted_to_the_beats_and_marked(run, tmp_path, evaluate, cli, begins_s):
    beats_s = np.concatenate([BEATS_S[0] - np.cumsum(np.diff(rhythm(72, 30, seed=9)))[::-1], BEATS_S])
    path = ecg_file(tmp_path, begins_s, beats_s)
    (reference,) = evaluate(run, path)["references"]
    assert (reference["offset_from"], reference["offset_s"]) == ("fitted", pytest.approx(begins_s, abs=0.005))
    assert "FITTED to beat intervals" in cli("evaluate", run, path)[1]


def test_an_offset_is_fitted_to_uneven_breaths(run, tmp_path, evaluate):
    path = write_table(tmp_path / "belt.csv", force=belt(BREATHS_S - 9.7, 100, 20))
    assert evaluate(run, path, "--rate", 20)["references"][0]["offset_s"] == pytest.approx(9.7, abs=0.15)


def test_an_offset_is_fitted_to_the_course_of_a_rate(tmp_path, evaluate):
    bpm = 70 + np.convolve(np.random.default_rng(0).normal(size=1200), np.hanning(30), "same")
    beats_s = np.cumsum(60 / bpm)
    run = write_run(tmp_path / "run", beats_s, rhythm(15, 900), seconds=900, with_beats=False)
    path = write_table(tmp_path / "a.csv", time=np.arange(880), hr=mean_bpm(beats_s, np.arange(880) + 41.5, 3))
    figures = evaluate(run, path)
    assert figures["references"][0]["offset_s"] == pytest.approx(40, abs=1)
    assert figures["beats"] is None


@pytest.mark.parametrize("seed", range(1, 6))
def test_no_offset_is_fitted_to_somebody_else(run, tmp_path, refusal, seed):
    assert "--offset" in refusal(run, ecg_file(tmp_path, 0, rhythm(72, 130, seed)))
    np.save(tmp_path / "belt-10hz.npy", belt(rhythm(15, 130, seed, unevenness=0.15), 100, 10))
    assert "cannot be found" in refusal(run, tmp_path / "belt-10hz.npy")


def test_no_offset_is_fitted_to_a_steady_rhythm(tmp_path, refusal):
    steady_s = np.arange(-4.0, 130, 4)
    np.save(tmp_path / "belt-10hz.npy", belt(steady_s - 5, 100, 10))
    assert "cannot be found" in refusal(write_run(tmp_path / "run", BEATS_S, steady_s), tmp_path / "belt-10hz.npy")


@pytest.fixture
def two_hours_east():
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set here")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EAST-2")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M:%S.%f+02:00", "%H:%M:%S.%f"])
def test_time_stamps_give_the_offset(tmp_path, evaluate, two_hours_east, form):
    run = write_run(tmp_path / "run", BEATS_S, BREATHS_S, start_unix_s=START.timestamp())
    beats_s = BEATS_S[BEATS_S > 5]
    stamps = [(START + timedelta(hours=2, seconds=second)).strftime(form) for second in beats_s[:-1]]
    figures = evaluate(run, write_table(tmp_path / "a.csv", stamp=stamps, rr_ms=1e3 * np.diff(beats_s)))
    (reference,) = figures["references"]
    assert (reference["offset_from"], reference["offset_s"]) == ("time stamps", pytest.approx(beats_s[0], abs=1e-3))
    assert figures["heart"]["mae_bpm"] < 0.05


def test_stamps_from_another_zone_get_a_message_that_names_the_zone(tmp_path, refusal, two_hours_east):
    run = write_run(tmp_path / "run", BEATS_S, BREATHS_S, start_unix_s=START.timestamp())
    stamps = [f"2024-05-04T07:30:{second:02}" for second in range(60)]
    message = refusal(run, write_table(tmp_path / "a.csv", time=stamps, hr=[70] * 60))
    assert "does not overlap" in message and "-7200.00 s" in message and "UTC+0200" in message


def test_a_reference_that_cannot_be_scored_gets_no_score(run, tmp_path, refusal):
    assert "does not overlap" in refusal(run, ecg_file(tmp_path, 0), "--offset", 500)
    assert "too short: it shares 5.0 s" in refusal(run, ecg_file(tmp_path, 0), "--offset", 85)
    assert "too short" in refusal(run, ecg_file(tmp_path, 30, seconds=9), "--offset", 30)
    assert "too short" in refusal(run, write_table(tmp_path / "a.csv", t=[30, 31, 32], hr=[70] * 3), "--offset", 0)
    (tmp_path / "empty.csv").touch()
    assert "is empty" in refusal(run, tmp_path / "empty.csv")
    (tmp_path / "truth.json").write_text('{"people": [{"beats": [1, 2]}]}')
    assert "'beats' should be 'beats_s'" in refusal(run, tmp_path / "truth.json")
    (tmp_path / "truth.json").write_text('{"people": [{"range_m": 1, "beats_s": []}]}')
    assert "gives nobody's beats_s" in refusal(run, tmp_path / "truth.json")
    assert "Name a reference" in refusal(run)
    assert "both give the heart rate" in refusal(run, *[ecg_file(tmp_path, 0)] * 2, "--offset", 0)
    assert "holds no run.json" in refusal(tmp_path, tmp_path / "a.csv")


def test_only_the_covered_windows_count(run, tmp_path, evaluate):
    path = write_table(tmp_path / "a.csv", t=range(51), hr=[72] * 51)
    assert evaluate(run, path, "--offset", 0)["heart"]["windows"] == len(range(21, 60))


def test_among_several_people_the_user_says_who_wore_the_sensor(tmp_path, evaluate, refusal):
    run, path = write_run(tmp_path / "run", BEATS_S, BREATHS_S, people=2), ecg_file(tmp_path, 0)
    assert "1 at 1.00 m, 2 at 2.00 m" in refusal(run, path, "--offset", 0)
    assert evaluate(run, path, "--offset", 0, "--person", 2)["heart"]["bias_bpm"] == pytest.approx(10, abs=0.05)
    assert evaluate(run, path, "--offset", 0, "--person", "2.2m")["heart"]["bias_bpm"] == pytest.approx(10, abs=0.05)
    assert evaluate(run, path, "--offset", 0, "--person", "4m")["heart"]["coverage"] == 0
    assert "neither an id" in refusal(run, path, "--person", "Anna")
    assert "no person 3" in refusal(run, path, "--person", 3)


def test_a_devices_own_estimates_are_the_default_reference(tmp_path, evaluate):
    run = write_run(tmp_path / "run", np.arange(0, 99, 0.8), BREATHS_S, people=2)
    columns = {"time_s": np.repeat(np.arange(90), 2), "person": [8, 9] * 90, "range_m": [2, 1] * 90}
    write_table(run / "device_rates.csv", **columns, breathing_bpm=[np.nan] * 180, heart_bpm=[83, 76] * 90)
    figures = evaluate(run)
    assert figures["references"][0]["offset_from"] == "same clock"
    assert [(p["ids"], round(p["heart"]["bias_bpm"])) for p in figures["by_person"]] == [([2], 2), ([1], -1)]
    assert any("not who is right" in note for note in figures["notes"])


def test_one_person_whom_a_device_lost_and_found_again_stays_one(run, evaluate):
    write_table(run / "device_rates.csv", time_s=range(90), person=[1] * 40 + [2] * 50, heart_bpm=[72] * 90)
    assert (evaluate(run)["people"]["true"], evaluate(run)["heart"]["windows"]) == (1, 70)


def test_a_real_boards_estimates_are_set_beside_the_run(shared, tmp_path, cli, evaluate):
    dump = shared / "formats" / "samples" / "ti" / "uart" / "vital_signs_lab_cut_to_256.bin"
    assert cli("run", "single-subject", dump, "--seconds", 40, "--out", tmp_path)[0] == 0
    ours, theirs = (np.genfromtxt(tmp_path / f"{n}.csv", delimiter=",", names=True) for n in ("rates", "device_rates"))
    errors = [
        row["heart_bpm"] - np.nanmean(theirs["heart_bpm"][np.abs(theirs["time_s"] - row["time_s"] + 6.4) <= 6.4 + 1e-9])
        for row in ours[ours["time_s"] > 14]
    ]
    assert evaluate(tmp_path)["heart"]["bias_bpm"] == pytest.approx(np.nanmean(errors), abs=0.05)


def test_a_run_of_a_scene_needs_no_reference_and_its_report_gains_any(tmp_path, cli, evaluate):
    out = tmp_path / "out"
    assert cli("run", "single-subject", "scene:cw-person", "--seconds", 30, "--set", "step_s=1", "--out", out)[0] == 0
    figures = evaluate(out)
    assert (figures["breathing"]["windows"], figures["breathing"]["within"]) == (17, 1)
    evaluate(out, write_table(tmp_path / "my-watch.csv", t=range(30), hr=[68] * 30), "--offset", 0)
    assert "my-watch.csv, offset +0.00 s" in (out / "report.html").read_text()


def test_a_plot_is_drawn_and_never_overwritten_unasked(run, tmp_path, cli, refusal):
    pytest.importorskip("matplotlib")
    arguments = (run, ecg_file(tmp_path, 0), "--offset", 0, "--plot", tmp_path / "a.svg")
    code, out, _ = cli("evaluate", *arguments)
    assert code == 0 and "coverage" in out
    assert all(title in (tmp_path / "a.svg").read_text() for title in ("heart: coverage 100%", "bias +1.00"))
    assert "--force" in refusal(*arguments)
