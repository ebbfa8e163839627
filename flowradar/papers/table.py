"""The paper's figure beside ours: as rows, text, Markdown and plots."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.extras import require
from flowradar.papers.measuring import Trials
from flowradar.papers.study import Claim, Experiment, Paper

HEADER = ("Figure", "Paper", "Ours", "Over seeds", "Met")
WIDTH = 118
SIMULATED = (
    "Every figure of ours comes from simulated people and radars at the paper's settings: the authors' recordings "
    "are not public. Ours is the mean over seeds, beside the lowest and the highest. Met says whether that mean "
    "reaches the paper's figure; where the paper gives only words, the bound is ours, and --json shows it. A row "
    "with no figure from the paper is our own."
)


def _capital(text: str) -> str:
    """Starts a row with a capital, unless it starts with a name such as `dc_fit.use` or `capon-phased-mimo`."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].rstrip(":,").isalpha() else text


@dataclass(frozen=True)
class Finding:
    """A claim, and what each seed gave for it."""

    claim: Claim
    values: np.ndarray

    @property
    def given(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @property
    def met(self) -> bool | None:
        """None if the claim has no bound. A seed that gave no figure fails it."""
        low, high = self.claim.at_least, self.claim.at_most
        if low is None and high is None:
            return None
        mean = self.values.mean()
        return bool((low is None or mean >= low) and (high is None or mean <= high))

    def cells(self) -> tuple[str, ...]:
        claim, given, blank = self.claim, self.given, self.values.size - self.given.size
        ours, spread = "none", []
        if given.size:
            ours = f"{given.mean():{claim.format}} {claim.unit}".strip().replace(" °", "°")
            low, high = format(given.min(), claim.format), format(given.max(), claim.format)
            spread = ["the same" if low == high else f"{low} to {high}"] if given.size > 1 else []
        spread += [f"{blank} of {self.values.size} gave none"] if blank else []
        verdict = {None: "", True: "yes", False: "no"}[self.met]
        return _capital(claim.what), claim.paper, ours, "; ".join(spread), verdict

    def as_json(self) -> dict[str, Any]:
        claim, given = self.claim, self.given
        return {
            "key": claim.key,
            "what": claim.what,
            "in_paper": claim.paper,
            "unit": claim.unit,
            "mean": float(given.mean()) if given.size else None,
            "standard_deviation": float(given.std(ddof=1)) if given.size > 1 else None,
            "by_seed": [float(value) if np.isfinite(value) else None for value in self.values],
            "at_least": claim.at_least,
            "at_most": claim.at_most,
            "met": self.met,
        }


@dataclass(frozen=True)
class Reproduction:
    paper: Paper
    trials: Trials

    @property
    def experiments(self) -> list[Experiment]:
        return [experiment for experiment in self.paper.experiments if experiment.name in self.trials]

    def findings(self, experiment: Experiment) -> list[Finding]:
        trials = self.trials[experiment.name]
        return [Finding(claim, np.array([trial[claim.key] for trial in trials], float)) for claim in experiment.claims]

    def setting(self, experiment: Experiment) -> str:
        seeds = len(self.trials[experiment.name])
        return f"{_capital(experiment.setting)} ({seeds} seed{'s' * (seeds > 1)})."

    def tally(self) -> str:
        verdicts = [finding.met for experiment in self.experiments for finding in self.findings(experiment)]
        return f"{verdicts.count(True)} of {len(verdicts) - verdicts.count(None)}"

    def plot_name(self, experiment: Experiment) -> str:
        return f"{self.paper.name}-{experiment.name}.png"


def as_json(reproductions: Sequence[Reproduction]) -> dict[str, Any]:
    rows = [
        {"paper": each.paper.name, "experiment": experiment.name, "setting": experiment.setting, **finding.as_json()}
        for each in reproductions
        for experiment in each.experiments
        for finding in each.findings(experiment)
    ]
    return {"version": 1, "source": "simulation", "rows": rows}


def as_text(reproductions: Sequence[Reproduction]) -> str:
    def wrapped(text: str, indent: str = "") -> list[str]:
        return textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent=indent)

    lines = wrapped(SIMULATED)
    for each in reproductions:
        lines += [
            "",
            f"{each.paper.citation} (graph {each.paper.graph}): {each.tally()} figures met",
            *wrapped(each.paper.remark),
        ]
        for experiment in each.experiments:
            lines += ["", *wrapped(f"{each.paper.name}/{experiment.name}: {each.setting(experiment)}")]
            rows = [HEADER, *(finding.cells() for finding in each.findings(experiment))]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
            lines += wrapped(experiment.remark, "  ")
    return "\n".join(lines)


def as_markdown(reproductions: Sequence[Reproduction], plots: str | None = None) -> str:
    """`plots` is the way from the page to the folder of plots, such as "" or "papers/"; None leaves them out."""

    def row(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"

    def paragraph(text: str) -> str:
        return textwrap.fill(text, WIDTH, break_on_hyphens=False)

    summary: list[Sequence[str]] = [("Paper", "Graph", "Figures met"), ["---"] * 3]
    summary += [(each.paper.citation, f"`{each.paper.graph}`", each.tally()) for each in reproductions]
    parts = [paragraph(SIMULATED), "\n".join(map(row, summary))]
    for each in reproductions:
        parts += [f"## `{each.paper.graph}`: {each.paper.citation}", paragraph(each.paper.remark)]
        for experiment in each.experiments:
            rows = [HEADER, ["---"] * len(HEADER), *(finding.cells() for finding in each.findings(experiment))]
            parts += [f"### {each.paper.name}/{experiment.name}", paragraph(each.setting(experiment))]
            parts += ["\n".join(map(row, rows)), paragraph(experiment.remark)]
            if experiment.plot and plots is not None:
                parts.append(f"![Plot of {each.paper.name}/{experiment.name}]({plots}{each.plot_name(experiment)})")
    return "\n\n".join(filter(None, parts))


def draw(reproduction: Reproduction, folder: Path) -> None:
    figures = require("matplotlib.figure", extra="plots")
    for experiment in reproduction.experiments:
        if experiment.plot:
            figure = figures.Figure(figsize=(9, 3.2), layout="constrained")
            experiment.plot(figure, reproduction.trials[experiment.name])
            figure.savefig(folder / reproduction.plot_name(experiment), dpi=90, metadata={"Software": None})
