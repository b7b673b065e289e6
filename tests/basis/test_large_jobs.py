"""Many modes, high bands and very many ports, against the modal sum of a dense eigensolver."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import airga_mpi
from airga_mpi.basis import basis
from airga_mpi.bounds import search
from airga_mpi.bounds.error_bound import ErrorBound
from airga_mpi.commands.one_run import Reduction
from airga_mpi.options import Settings
from airga_mpi.solvers.pencil import InsideFactor
from airga_mpi.solvers.preconditioners import DoesNotFit
from tests.models import Dense

pytestmark = pytest.mark.mpi
SIDES = 21, 19
RATIO = 0.003


def line(count):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(count, count))


K = sp.kronsum(*map(line, SIDES)).toarray()  # a membrane
M = np.diag(np.random.default_rng(0).uniform(0.8, 1.2, len(K)))
SQUARES, SHAPES = scipy.linalg.eigh(K, M)
HZ = np.sqrt(SQUARES) / (2 * np.pi)
HIGH_BAND = HZ[120], HZ[128]


def membrane(band, inputs=(30, 200), outputs=(30, 77)):
    unit = np.eye(len(K))
    return Dense(M, K, unit[:, list(inputs)], unit[list(outputs)], 0.0, RATIO / (np.pi * band[1]))


def exact(model, f_hz):
    s = 2j * np.pi * f_hz[:, None]
    gains = 1 / ((1 + model.beta * s) * SQUARES + s * s)
    return (model.C @ SHAPES * gains[:, None]) @ (SHAPES.T @ model.B)


def exact_scale(model, f_hz):
    """The denominator of the manual's error measure."""
    s = 2j * np.pi * f_hz[:, None]
    gains = 1 / ((1 + model.beta * s) * SQUARES + s * s)
    outputs, inputs = (np.sqrt(abs(gains @ (SHAPES.T @ ports) ** 2)) for ports in (model.C.T, model.B))
    return np.maximum(abs(exact(model, f_hz)), 1e-3 * outputs[:, :, None] * inputs[:, None, :])


def samples(band):
    return np.union1d(np.linspace(*band, 300), HZ[(band[0] < HZ) & (band[1] > HZ)])


def reduced(comm, model, band, **options):
    with model.system(comm) as system:
        result = airga_mpi.reduce(system, band, **options)
    f_hz = samples(band)
    error = abs(result.model.response(f_hz) - exact(model, f_hz))
    assert (error <= result.error_bound * exact_scale(model, f_hz)).all()
    return result


def test_a_high_band_does_not_pay_for_the_modes_beneath_it(comm):
    result = reduced(comm, membrane(HIGH_BAND), HIGH_BAND)
    (shift,) = result.record["band_shifts_hz"]
    assert result.met and result.record["basis_size"] < 120 and HIGH_BAND[0] < shift < HIGH_BAND[1]
    assert len(result.record["points"]) == 1 and result.record["counts"]["factorizations"] == 2


def test_a_wide_band_needs_about_two_vectors_a_mode(comm):
    band = HZ[0] / 2, HZ[150]
    result = reduced(comm, membrane(band), band)
    assert result.met and result.record["band_shifts_hz"] and result.record["basis_size"] < 2.2 * 150


@pytest.mark.parametrize("options", [{"points": [0.5]}, {"pc": "icc"}, {"band": (HZ[3], HZ[6])}], ids=str)
def test_no_shift_is_put_inside_unless_it_pays_and_is_left_to_us(comm, options):
    options = {"band": HIGH_BAND} | options
    result = reduced(comm, membrane(options["band"]), **options)
    assert result.met and not result.record["band_shifts_hz"]


def test_without_memory_for_a_second_factor_the_real_point_goes_on(comm, monkeypatch):
    def refuse(*_):
        raise DoesNotFit.within(0)

    monkeypatch.setattr(InsideFactor, "move_to", refuse)
    result = reduced(comm, membrane(HIGH_BAND), HIGH_BAND)
    assert result.met and any("did not fit" in note for note in result.record["notes"])


@pytest.mark.parametrize("more", [{"tol": 1e-7}, {"stability": True, "max_basis": 8}], ids=str)
def test_a_basis_with_shifts_inside_is_resumed(comm, folder, more):
    model = membrane(HIGH_BAND)
    first = reduced(comm, model, HIGH_BAND, tol=1e-2, save_to=folder / "r", keep_basis=True)
    again = reduced(comm, model, HIGH_BAND, save_to=folder / "r", resume=True, **more)
    assert again.met == ("tol" in more)
    assert again.record["band_shifts_hz"] == (first.record["band_shifts_hz"] if "tol" in more else [])


@pytest.mark.parametrize(("pc", "flipped"), [("cholesky", False), ("cholesky", True), ("amg", False)])
def test_every_row_as_a_port_costs_no_solve_each(comm, folder, pc, flipped):
    band, sides = (HZ[0] / 30, HZ[8]), ([30], range(len(K)))
    result = reduced(comm, membrane(band, *sides[:: -1 if flipped else 1]), band, pc=pc, save_to=folder / "r")
    assert result.met
    assert pc == "amg" or result.record["counts"]["preconditioner_applications"] < len(K)
    stored = airga_mpi.load(folder / "r")
    assert ErrorBound(stored.certificate).worst(band, stored.model.form).bound == pytest.approx(
        result.error_bound, rel=0.01
    )


@pytest.mark.slow
def test_very_many_ports_are_measured_after_all_under_very_light_damping(comm):
    band = HZ[0] / 30, HZ[4]
    model = membrane(band, [30], range(0, 303, 3))
    assert reduced(comm, replace(model, beta=model.beta / 100), band).met


@pytest.mark.parametrize("size", [14, 28, 49, 70])
def test_the_low_part_sharpens_the_bound_and_keeps_it_true(comm, size):
    band = HZ[0] / 30, HZ[8]
    model, f_hz = membrane(band, [30], range(len(K))), samples(band)
    certificate = reduced(comm, model, band, max_basis=size).certificate
    terms, plain = (ErrorBound(each).terms(f_hz) for each in (certificate, certificate.with_residuals(low_part=None)))
    assert (abs(terms.response - exact(model, f_hz)) <= terms.error()).all()
    assert size < 70 or (terms.truncation[0] < plain.truncation[0] / 10).all()

    # The ports' own responses give the floor of the scale.
    s = 2j * np.pi * f_hz[:, None]
    own = 1 / ((1 + model.beta * s) * SQUARES + s * s) @ SHAPES.T**2
    assert (abs(terms.own[:, 1:] - own) <= terms.own_error[:, 1:]).all() and (terms.own_least[:, 1:] <= abs(own)).all()


def test_sampling_only_the_doubtful_channels_finds_the_same_maximum(comm, monkeypatch):
    band = HZ[0] / 2, HZ[10]
    result = reduced(comm, membrane(band, range(0, 390, 13), range(5, 390, 11)), band)
    monkeypatch.setattr(search, "FEW", 10**6)
    assert ErrorBound(result.certificate).worst(band, result.model.form).bound == pytest.approx(
        result.error_bound, rel=0.011
    )


@pytest.mark.parametrize(("gigabytes", "cap"), [(0, 1000), (8, 2000), (1000, 20_000)])
def test_the_default_cap_follows_the_memory(comm, monkeypatch, gigabytes, cap):
    monkeypatch.setattr(basis, "free_per_rank", lambda _: gigabytes * 1e9)
    unit = sp.eye_array(20_000, format="csr")
    with airga_mpi.System(unit, unit, unit[:, [0]], beta=0.01, comm=comm) as system:
        assert cap <= airga_mpi.reduce(system, (0.1, 1), count_modes=False).record["settings"]["max_basis"] <= 1.5 * cap


def test_long_phases_say_how_far_they_are(comm):
    said = []
    with (
        membrane(HIGH_BAND).system(comm) as system,
        Reduction(system, Settings(band=HIGH_BAND), progress=said.append) as run,
    ):
        list(run)
        run.result()
    for phase in ("factorising at", "bounding the rounding: 16 of", "compressing: order"):
        assert any(text.startswith(phase) for text in comm.bcast(said))
