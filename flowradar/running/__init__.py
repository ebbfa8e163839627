"""Runs a graph on an input, and keeps the results."""

from flowradar.running.folder import ResultFolder, prepare_folder, run_to_folder
from flowradar.running.inputs import is_device, open_input
from flowradar.running.run import Observer, Run
from flowradar.running.tables import TableCollector

__all__ = [
    "Observer",
    "ResultFolder",
    "Run",
    "TableCollector",
    "is_device",
    "open_input",
    "prepare_folder",
    "run_to_folder",
]
