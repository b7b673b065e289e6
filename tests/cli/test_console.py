"""A long command does not fall silent."""

import time

from airga_mpi.cli import console
from airga_mpi.cli.main import main
from airga_mpi.responses import simulate
from tests.laws import machine


def test_a_sweep_says_how_far_it_is_only_once_it_takes_long(tmp_path, monkeypatch, capsys):
    machine.reduced("parts").save(tmp_path / "rom")
    monkeypatch.chdir(tmp_path)
    words, curves, said = ["simulate", "rom", "--values", "k", "0.01", "0.03"], simulate._curves, []
    monkeypatch.setattr(console, "PATIENCE", 1000)
    assert main(words) == 0 and ", after" not in capsys.readouterr().out

    def slowly(*arguments):
        said.append("")
        while f"response {len(said)} of 2, after" not in said[-1]:
            time.sleep(0.01)
            said[-1] += capsys.readouterr().out
        return curves(*arguments)

    for module, name, value in (
        (console, "PATIENCE", 0.03),
        (console, "LOG_INTERVAL", 0),
        (simulate, "_curves", slowly),
    ):
        monkeypatch.setattr(module, name, value)
    assert main(words) == 0 and len(said) == 2
    assert capsys.readouterr().out.endswith("met.\n")
