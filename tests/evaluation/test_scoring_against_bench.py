"""Our scorer and the independent one must give the same figures for the same tables."""

import importlib.util
import json

import numpy as np
import pytest

from flowradar.evaluation import score_run


@pytest.fixture
def bench(shared):
    spec = importlib.util.spec_from_file_location("bench_score", shared / "bench" / "score.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def sloppy_run(rng):
    """Three people, and a run that misplaces them, leaves blanks, changes an id and invents beats."""
    people, rates, beats = [], [], []
    for index, (range_m, angle_deg) in enumerate([(1.2, -20), (1.3, 0), (2.5, 10)]):
        beats_s = np.cumsum(rng.normal(0.8, 0.04, 160)) - 2
        people.append(
            {
                "range_m": range_m,
                "angle_deg": angle_deg,
                "beats_s": beats_s.tolist(),
                "breaths_s": np.cumsum(rng.normal(4, 0.3, 27)).tolist(),
                "present_s": [[-10, 120], [30, 120], [-10, 80]][index],
                "apneas_s": [[50, 70]] if index == 0 else [],
                "motion_s": [[40, 44]] if index == 2 else [],
            }
        )
        for second in range(15, 120):
            row = {
                "time_s": second,
                "person": 7 if index == 1 and second > 90 else index + 1,
                "range_m": range_m + rng.normal(0, 0.2),
                "angle_deg": angle_deg + rng.normal(0, 6),
                "heart_bpm": rng.normal(75, 3) if rng.random() < 0.8 else "",
                "breathing_bpm": rng.normal(15, 1.6) if rng.random() < 0.8 else "",
            }
            rates.append({name: str(value) for name, value in row.items()})
        found_s = np.concatenate([beats_s[rng.random(160) < 0.9] + 0.2, rng.uniform(0, 120, 8)])
        beats += [{"time_s": str(time + rng.normal(0, 0.02)), "person": str(index + 1)} for time in found_s]
    events = [
        {"start_s": "53", "end_s": "71", "person": "1", "kind": "apnea"},
        {"start_s": "20", "end_s": "35", "person": "2", "kind": "apnea"},
        {"start_s": "40", "end_s": "44", "person": "3", "kind": "motion"},
    ]
    return {"rates": rates, "beats": beats, "events": events}, {
        "seconds": 120,
        "people": people,
    }


@pytest.mark.parametrize("seed", range(4))
def test_every_figure_equals_the_independent_scorer(bench, seed):
    tables, truth = sloppy_run(np.random.default_rng(seed))
    tally, ids = bench.score_rates(tables["rates"], truth, 20)
    tally |= bench.score_apneas(tables["events"], truth, ids) | bench.score_beats(tables["beats"], truth, ids, 20)
    ours = score_run(tables, truth, 20).figures()

    assert bench.summary(tally) == pytest.approx(
        {
            **{sign: ours[sign]["within"] for sign in ("heart", "breathing")},
            **{f"{sign}_mae": ours[sign]["mae_bpm"] for sign in ("heart", "breathing")},
            **{f"{sign}_wrong": ours[sign]["wrong"] for sign in ("heart", "breathing")},
            "phantom": ours["people"]["phantoms_per_window"],
            "ids": ours["people"]["ids"],
            "people": ours["people"]["true"],
            "switches": ours["people"]["switches"],
            "beat_found": ours["beats"]["coverage"],
            "beat_false": ours["beats"]["false"],
            "beat_ms": ours["beats"]["median_error_ms"],
            "flat_ms": ours["beats"]["even_spacing_error_ms"],
            "apneas": ours["pauses"]["true"],
            "apnea_found": ours["pauses"]["found"],
            "apnea_false": ours["pauses"]["false"],
            "failed": 0,
        }
    )


@pytest.mark.parametrize(
    ("case", "offset_s", "sign"),
    [("phase-ecg/phase-a07", -0.4, "heart"), ("cw-ecg/cw-141844", 1.98, "heart"), ("uwb-belt", 1.8, "breathing")],
)
def test_evaluate_on_a_raw_reference_agrees_with_the_independent_scorer(
    bench, shared, cli, tmp_path, case, offset_s, sign
):
    folder = shared / "recordings" / case
    truth = json.loads((folder / "truth.json").read_text())
    truth["people"][0].pop("motion_s", None)  # A belt does not tell of movement.
    settings = ("--set", "window_s=20", "--set", "step_s=1")
    assert cli("run", "single-subject", folder / truth["input"], *settings, "--out", tmp_path)[0] == 0
    code, out, err = cli("evaluate", tmp_path, *(folder / "reference").iterdir(), "--offset", offset_s, "--json")
    assert code == 0, err
    ours = json.loads(out)[sign]
    truth["people"][0].pop("range_m", None)  # Nor of where its wearer sits.
    tally, _ = bench.score_rates(bench.read_rows(tmp_path / "rates.csv"), truth, 20)
    theirs = bench.summary(tally)
    assert ours["windows"] == len(tally[sign])
    assert (ours["within"], ours["wrong"]) == pytest.approx((theirs[sign], theirs[f"{sign}_wrong"]), abs=0.03)
    assert ours["mae_bpm"] == pytest.approx(theirs[f"{sign}_mae"], abs=0.05)
