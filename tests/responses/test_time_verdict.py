"""Peaks, their bounds and the advice, against the full model's own time response."""

import csv
import re

import numpy as np
import pytest
import scipy.signal
from mpi4py import MPI

import airga_mpi
from airga_mpi import InputError
from tests.laws.machine import modal_damping
from tests.models import chain
from tests.results import command

QUANTITIES = ["displacement", "velocity", "acceleration"]
MODEL, BAND = chain(80, 1, 2, seed=4), (0.001, 0.05)
C = np.vstack([MODEL.B.T, MODEL.C])
T = np.arange(0, 400.01, 0.05)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("airga_mpi.cli.simulate.png_file", lambda *_: b"")


def reduced(band=BAND, M=MODEL.M, K=MODEL.K, B=MODEL.B, C=C, ratio=0.02, **options):
    with airga_mpi.System(M, K, B, C, modal_damping=ratio, comm=MPI.COMM_SELF) as system:
        return airga_mpi.reduce(system, band, **options)


def exact(force, power, low_pass=None):
    K, D, B = (np.linalg.solve(MODEL.M, A) for A in (MODEL.K, modal_damping(MODEL.M, MODEL.K, 0.02), MODEL.B))
    A, B, out = np.block([[0 * K, np.eye(80)], [-K, -D]]), np.vstack([0 * B, B]), np.hstack([C, 0 * C])
    out, through = out @ np.linalg.matrix_power(A, power), out @ A @ B * (power == 2)
    if low_pass:  # the filter commutes with the structure
        a, b, c, _ = scipy.signal.tf2ss(*scipy.signal.butter(8, 1, analog=True))
        a, b = 2 * np.pi * low_pass * a, 2 * np.pi * low_pass * b
        A, B = np.block([[A, B @ c], [np.zeros((8, 160)), a]]), np.vstack([0 * B, b])
        out, through = np.hstack([out, through @ c]), 0 * through
    return scipy.signal.lsim((A, B, out, through), force, T)[1]


def judged(result, force, power, low_pass=None):
    """The curves, once their bounds are seen to hold."""
    np.savetxt("load.csv", np.column_stack([T, force]))
    curves = result.simulate(load="load.csv", quantity=QUANTITIES[power], duration=T[-1], dt=2, low_pass=low_pass)
    true, (peaks, bounds) = exact(force, power, low_pass), np.array([(p.peak, p.error_bound) for p in curves.peaks]).T
    highest = abs(true).max(axis=0)
    assert (abs(curves.values - true[::40]).max(axis=0) <= bounds + 1e-9 * highest).all()
    assert (abs(abs(peaks) - highest) <= bounds + 3e-3 * highest).all()  # the reference's peak lies between its rows
    assert not curves.met or (bounds <= 0.01 * highest).all()
    return curves


@pytest.mark.parametrize("power", [2, 0, 1])
@pytest.mark.parametrize("width", [4, 60])
def test_a_half_sine_is_met_or_its_advice_succeeds(width, power):
    force, result = np.sin(np.pi * np.minimum(T / width, 1)), reduced()
    curves = judged(result, force, power)
    edge, band = (re.search(pattern, curves.reason or "") for pattern in (r"pass ([\d.]*\d)", r"band (\S+) ([\d.]*\d)"))
    assert curves.met or edge or band
    if edge and "and then" not in curves.reason:
        assert judged(result, force, power, float(edge[1])).met
    if band:
        wider = reduced((float(band[1]), float(band[2])))
        assert judged(wider, force, power, float(edge[1]) if "and then" in curves.reason else None).met


@pytest.mark.parametrize("power", [0, 1])
def test_a_load_in_the_band_is_met(power):
    assert judged(reduced(), np.sin(0.1 * T) * np.sin(np.pi * T / T[-1]) ** 4, power).met


def test_the_acceleration_under_a_sharp_pulse_is_not_met():
    force = np.sin(np.pi * np.minimum(T, 1))
    curves = judged(reduced(), force, 2)
    assert curves.met is False and re.match(r"y\d may be off by .* of its peak\. ", curves.reason)


@pytest.mark.parametrize("ratio", [0.05, 1e-4, 0.6])
def test_the_peak_of_an_oscillators_step_lies_between_the_rows(ratio):
    reduced((0.1, 2), np.eye(1), np.eye(1) * (2 * np.pi) ** 2, -np.eye(1), np.eye(1), ratio).save("rom")
    code, said = command("simulate", "rom", "--step", "--duration", 3, "--dt", 1)
    with open("rom-step-peaks.csv", encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    root = np.sqrt(1 - ratio**2)
    peak = -(1 + np.exp(-np.pi * ratio / root)) / (2 * np.pi) ** 2
    assert code == 0 and abs(float(row["peak"]) - peak) <= float(row["error_bound"]) < 1e-4 * abs(peak)
    assert float(row["time_s"]) == pytest.approx(0.5 / root, rel=2e-3)
    printed, within = map(float, re.search(r"peak (\S+) ± (\S+) at", said).groups())
    assert abs(printed - peak) <= within


@pytest.mark.parametrize("options", [{}, {"dt": 7.0}, {"low_pass": 0.01}])
def test_a_peak_long_after_the_load_is_found(options):
    """A wave needs some 100 s to reach the chain's far end."""
    force = np.sin(np.pi * np.minimum(T / 20, 1))
    np.savetxt("load.csv", np.column_stack([T, force])[T <= 20])
    curves, true = reduced().simulate(load="load.csv", **options), abs(exact(force, 0, options.get("low_pass")))
    assert T[true.argmax(axis=0)].max() > 40
    for peak, highest in zip(curves.peaks, true.max(axis=0), strict=True):
        assert abs(peak.peak) + peak.error_bound >= (1 - 1e-4) * highest


def test_the_tolerance_is_the_users():
    reduced().save("rom")
    assert [command("simulate", "rom", "--step", "--tol", tol)[0] for tol in (0.5, 1e-7)] == [0, 3]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--step --tol 5", "Write 5% as 0.05"),
        ("--low-pass 1", "applies only to"),
        ("--step --low-pass 0", "above zero"),
    ],
)
def test_bad_input(words, cause):
    reduced().save("rom")
    with pytest.raises(InputError, match=cause):
        command("simulate", "rom", *words.split())


@pytest.mark.shared
def test_the_bars_acceleration_and_loads_outside_its_band(shared):
    loads, ports = shared / "faults/loads", "--input 81.z --output 81.z 41.z"
    command("reduce", loads / "bar.inp", *f"{ports} --band 10 2000 --alpha 20 --beta 1e-6".split())
    timing = ["--quantity", "acceleration", "--duration", "0.02", "--dt", "5e-6"]
    for words in (["--load", loads / "trap.csv", *timing], ["--psd", loads / "wide_psd.csv"], ["--at", 6000]):
        code, said = command("simulate", "bar-rom", *words)
        assert code == 3 and re.search("--band|--low-pass", said.splitlines()[-1])


@pytest.mark.parametrize("rows", [9_001, 40_001])
def test_a_free_bodys_drift_over_many_rows_is_within_its_bound(tmp_path, rows):
    """Two unit masses on a unit spring. A steady force on one moves their centre by t²/4, and the other swings."""
    K, end = np.array([[1.0, -1], [-1, 1]]), 500.0
    with airga_mpi.System(np.eye(2), K, np.eye(2, 1), np.eye(1, 2, 1), beta=0.1, comm=MPI.COMM_SELF) as system:
        result = airga_mpi.reduce(system, (1e-4, 1))
    np.savetxt(tmp_path / "steady.csv", np.column_stack([np.linspace(0, end, rows), np.ones(rows)]), delimiter=",")
    (peak,) = result.simulate(load=tmp_path / "steady.csv", duration=end).peaks
    assert abs(peak.peak - (end**2 - 1) / 4) <= min(peak.error_bound, 1e-6 * peak.peak)
