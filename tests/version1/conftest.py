"""These tests use only the top-level names of `airga_mpi` and the command line, so they outlast any inner layout."""

import json
import shutil
import signal
from pathlib import Path

import pytest

from airga_mpi.cli.main import main


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The working folder: a copy of the stored files, whose records name the copy's models."""
    shutil.copytree(Path(__file__).parent / "data", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*/run.json"):
        path.write_text(path.read_text().replace("/data/models", json.dumps(str(tmp_path / "models"))[1:-1]))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(stored):
    """Gives a command line's exit code. It runs in this process, which spares the start of another."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGPIPE)}
    yield lambda line: main(line.split())
    for number, handler in handlers.items():
        signal.signal(number, handler or signal.SIG_DFL)
