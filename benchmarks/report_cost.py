"""The share of a run's processor time that report.html takes, and the file's size.

python benchmarks/report_cost.py GRAPH INPUT
"""

import sys
import tempfile
import time
from pathlib import Path

from flowradar.graph import Recipe
from flowradar.running import run_to_folder
from flowradar.views.report import FILE_NAME, Report


class Timed:
    """Stands in for an observer, and adds up the time spent in it."""

    def __init__(self, observer):
        self._observer, self.seconds = observer, 0.0

    def __getattr__(self, name):
        def call(*arguments):
            began = time.thread_time()
            getattr(self._observer, name)(*arguments)
            self.seconds += time.thread_time() - began

        return call


def main(graph, source):
    with tempfile.TemporaryDirectory() as folder:
        report, began = Timed(Report(Path(folder), source)), time.thread_time()
        run = run_to_folder(Recipe.load(graph), source, Path(folder), observers=[report])
        share = report.seconds / (time.thread_time() - began)
        size_mb = (Path(folder) / FILE_NAME).stat().st_size / 1e6
    print(
        f"{run.time_s:.0f} s of radar time: the report took {report.seconds:.2f} s ({share:.1%}) and {size_mb:.2f} MB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
