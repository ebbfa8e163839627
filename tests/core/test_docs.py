"""The manual's own text is run: each `sh` and `python` block of a page, in order, in an empty folder."""

import argparse
import csv
import importlib
import json
import os
import re
import shlex
from pathlib import Path

import pytest

import flowradar
from flowradar.cli.main import COMMANDS

ROOT = Path(__file__).parent.parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def follow(page, cli):
    """A block whose fence names a file is saved under that name."""
    for language, name, text in FENCE.findall(page.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {"__name__": "manual"})
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                target = words[-1] if ">" in words else None
                code, out, err = cli(*(words[:-2] if target else words))
                assert (program, code) == ("flowradar", 0), f"{line}\n{err}"
                if target:
                    Path(target).write_text(out, encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_links_of_a_page_work(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page, cli)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_estimator_of_ten_lines_gives_the_right_rate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs" / "blocks.md", cli)
    breaths_s = json.loads(Path("mine/scene_truth.json").read_text())["people"][0]["breaths_s"][:10]
    last = list(csv.DictReader(Path("mine/rates.csv").read_text().splitlines()))[-1]
    assert "crossing_rate" in Path("mine/run.json").read_text()
    assert float(last["breathing_bpm"]) == pytest.approx(60 * 9 / (breaths_s[-1] - breaths_s[0]), abs=1.5)


def test_the_block_reference_is_current(cli):
    stored = (ROOT / "docs" / "block-reference.md").read_text(encoding="utf-8")
    assert cli("blocks", "--markdown")[1] == stored, (
        f"run: flowradar blocks --markdown > docs{os.sep}block-reference.md"
    )


def test_the_public_surface_is_listed():
    page = (ROOT / "docs" / "public-surface.md").read_text(encoding="utf-8")
    assert [name for name in flowradar.__all__ if f"`{name}" not in page] == []
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"flowradar.cli.{command}").add_arguments(parser)
        (row,) = re.findall(rf"^\| `{command}\b.*", page, re.MULTILINE)[-1:]
        assert set(re.findall(r"--[\w-]+", row)) == set(re.findall(r"--[\w-]+", parser.format_usage())), command
