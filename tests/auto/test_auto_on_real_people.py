"""A few real recordings and independent scenes, through the scorer that came with them."""

import json
import subprocess
import sys

import pytest


def scored(shared, *folders):
    command = [sys.executable, "-B", shared / "bench" / "score.py", *folders, "--json"]
    done = subprocess.run([*command, "--command", f'"{sys.executable}" -m flowradar'], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_one_id_and_the_right_breathing_rate_on_three_kinds_of_radar(shared):
    figures = scored(shared, *(shared / "recordings" / name for name in ("ti-iwr6843", "uwb-belt", "acconeer/a121-2")))
    assert figures["breathing"] >= 0.95
    assert (figures["ids"], figures["phantom"]) == (3, 0)


def test_paced_breathing_and_an_empty_chair(shared):
    figures = scored(shared, *(shared / "recordings" / "paced-breathing" / f"paced-{n}" for n in (12, 30, "nobody")))
    assert figures["breathing"] >= 0.92
    assert (figures["ids"], figures["phantom"]) == (2, 0)


@pytest.mark.parametrize("scene", ["two-15deg", "one-ghost", "one-apnea"])
def test_scenes_from_an_independent_model(shared, tmp_path, scene):
    subprocess.run(
        [sys.executable, "-B", shared / "bench" / "make_scenes.py", tmp_path, "--seed", "4", scene], check=True
    )
    figures = scored(shared, tmp_path)
    assert figures["heart"] >= 0.95
    assert figures["breathing"] >= 0.97
    assert (figures["ids"], figures["phantom"]) == (figures["people"], 0)
    assert (figures["apnea_found"], figures["apnea_false"]) == (figures["apneas"], 0)
