import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings, format samples and the scorer, which are not ours to ship."""
    folder = os.environ.get("FLOWRADAR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLOWRADAR_DATA does not name the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process: cli("check", "auto") gives (exit code, stdout, stderr)."""
    from flowradar.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return (code, *capsys.readouterr())

    return run
