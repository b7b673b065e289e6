"""How the matrices come from CalculiX: in binary or as text, from few exports, and side by side."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import airga_mpi
from airga_mpi import InputError
from airga_mpi.fem.job_facts import KEY_BASE
from airga_mpi.formats.meshes.read import open_mesh
from airga_mpi.full_model.fingerprint import difference, fingerprint
from airga_mpi.loading.calculix import entries, kept
from airga_mpi.loading.calculix.assembly import export_of
from airga_mpi.loading.calculix.columns import assemble
from airga_mpi.loading.calculix.hourglass import Search, hourglass_rows
from airga_mpi.loading.calculix.job import Job, job_deck
from airga_mpi.loading.calculix.program import Machine, exports
from airga_mpi.loading.calculix.structure import read_structure
from tests.loading.calculix.decks import STEEL, bar, node_at, read, strip
from tests.solids import user_matrices

pytestmark = pytest.mark.skipif(not entries.LIBRARY, reason="the library for CalculiX has not been compiled")
RING = (0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)


def plate(held="1, 3", thickness=2.0, along=3, across=2):
    """Of S8R, held at x = 0. Node 100·i + j + 1 lies at 25·(i, j)."""
    cells = [[100 * (2 * i + a) + 2 * j + b + 1 for a, b in RING] for i in range(along) for j in range(across)]
    nodes = sorted({node for cell in cells for node in cell})
    text = "*NODE\n" + "".join(f"{n}, {25 * (n // 100)}., {25 * (n % 100 - 1)}., 0.\n" for n in nodes)
    text += "*ELEMENT, TYPE=S8R, ELSET=E\n" + "".join(f"{k + 1}, {str(c)[1:-1]}\n" for k, c in enumerate(cells))
    text += f"{STEEL}*SHELL SECTION, ELSET=E, MATERIAL=STEEL\n{thickness}\n*BOUNDARY\n"
    return text + "".join(f"{n}, {held}\n" for n in nodes if n < 100)


def tied(held=""):
    """A brick whose lower nodes, 901 to 904, follow the top of a bar."""
    corners = [(x, y, z) for z in (6, 9) for x, y in ((22, 1), (28, 1), (28, 4), (22, 4))]
    text = "*NODE\n" + "".join(f"{901 + k}, {x}., {y}., {z}.\n" for k, (x, y, z) in enumerate(corners))
    text += f"*ELEMENT, TYPE=C3D8, ELSET=brick\n900, {str(list(range(901, 909)))[1:-1]}\n"
    text += "*SOLID SECTION, ELSET=brick, MATERIAL=STEEL\n*SURFACE, NAME=sole\n900, S1\n*TIE, NAME=weld\nsole, top\n"
    return bar("hex8")[1] + text + held


def ccx_that(folder, monkeypatch, first):
    (program := folder / "other ccx").write_text(f'#!/bin/sh\n{first}\nexec ccx "$@"\n')
    program.chmod(0o755)
    monkeypatch.setenv("AIRGA_CCX", str(program))


def structure_of(folder, text):
    (folder / "part.inp").write_text(text)
    return read_structure(open_mesh(folder / "part.inp"))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("deck", "port", "hourglasses"),
    [(plate("1, 6", across=1), "face:E:z", True), (plate("1, 6"), "603.z", False), (tied(), "901.x", False)],
    ids=["hourglasses", "shell", "tie"],
)
def test_text_gives_the_same_model_with_fewer_digits(comm, folder, tmp_path, monkeypatch, deck, port, hourglasses):
    found = []
    for digits in (16, 14):
        with read(comm, folder, deck, inputs=["base:z", port], outputs=port) as system:
            assert system.digits == digits and (not hourglasses or any("hourglass" in note for note in system.notes))
            found.append((fingerprint(system), user_matrices(system)[:2]))
        ccx_that(tmp_path, monkeypatch, "unset LD_PRELOAD")  # as a ccx does that is linked statically
    assert not difference(found[0][0], found[1][0])
    for raw, printed in zip(found[0][1], found[1][1]):
        assert 0 < abs(raw - printed).max() < 1e-12 * abs(raw).max()


@pytest.mark.mpi
@pytest.mark.parametrize(("along", "across"), [(12, 1), (1, 1), (3, 2)])
def test_the_ranks_find_the_hourglass_motions_that_a_dense_search_does(comm, tmp_path, along, across):
    structure = structure_of(tmp_path, plate("1, 6", along=along, across=across))
    whole = export_of(structure, Job(), kept.Exports(tmp_path / "part.inp", None, Machine()).run)
    search = Search(whole.K, whole.M, {})
    rows = hourglass_rows(comm, None if comm.rank else search)
    assert np.array_equal(rows, hourglass_rows(MPI.COMM_SELF, search))
    S = (whole.K / whole.K.trace() + whole.M / whole.M.trace()).toarray()
    filled = np.flatnonzero(S.diagonal())
    S /= np.sqrt(np.outer(*[np.where(S.diagonal() > 0, S.diagonal(), 1)] * 2))
    before, after = (np.linalg.eigvalsh(S[np.ix_(free, free)]) for free in (filled, np.setdiff1d(filled, rows)))
    assert len(rows) == np.count_nonzero(before < 1e-13) and after[0] > 1e-11 and (len(rows) or across > 1)


def test_all_digits_of_a_thin_shell_still_leave_something_open(comm, tmp_path):
    """A factor on both the modulus and the density changes only the rounding."""
    responses = []
    for factor in (1, 1.37, 2.9):
        deck = plate("1, 6", 0.2, along=6).replace("210000.", f"{210000 * factor:.1f}")
        deck = deck.replace("7.85e-9", f"{7.85 * factor:.5f}e-9")
        with read(comm, tmp_path, deck, inputs="base:z", outputs="1203.z", modal_damping=0.02) as system:
            result = airga_mpi.reduce(system, (1, 3), tol=1e-5)
        responses.append(result.model.response(np.linspace(1, 3, 400)))
    spread = max(abs(other / responses[0] - 1).max() for other in responses)
    assert not result.met and 3e-5 < spread < result.record["input_uncertainty"] < 100 * spread


@pytest.mark.parametrize(
    ("deck", "nodes", "runs"),
    [
        (plate(), [603, 301], 2),
        (plate("1, 6"), [603], 2),
        (plate("3, 3"), [603, 3], 3),
        (strip("S4"), [21], 2),
        (strip("B32R"), [21], 2),
        (bar("hex8", "C3D8I")[1], [node_at(bar("hex8")[0], 40, 0, 6)], 1),
        (tied(), [905], 1),
        (tied(), [901], 2),
        (tied("*BOUNDARY\n901, 1, 1\n"), [905], 2),
    ],
    ids=["pinned", "clamped", "port on a support", "S4", "beam", "C3D8I", "tie", "tied port", "tied support"],
)
def test_an_export_that_is_spared_would_have_been_the_same(tmp_path, deck, nodes, runs):
    structure, made = structure_of(tmp_path, deck), kept.Exports(tmp_path / "part.inp", None, Machine())
    whole = assemble(structure, np.sort(KEY_BASE * np.array(nodes) + 1), made, on_base=True)
    assert made.made == runs
    found, true = whole.export, export_of(structure, whole.job, made.run)
    assert all(np.array_equal(getattr(found, name), getattr(true, name)) for name in ("keys", "labels", "own"))
    for ours, theirs in ((found.K, true.K), (found.M, true.M), (found.probes, true.probes)):
        np.testing.assert_allclose(
            ours.toarray(), theirs.toarray(), rtol=0, atol=1e-14 * abs(theirs.data).max(initial=0)
        )


def test_exports_run_side_by_side_and_say_how_far_they_are(tmp_path, monkeypatch):
    structure, said = structure_of(tmp_path, strip("S4")), []
    decks = [job_deck(structure, job) for job in (Job(), Job(free=True), Job(probed=(21,)))]
    in_turn = exports(decks, Path("part.inp"), Machine())
    # None goes on before the first has been reported.
    started = f"mktemp {tmp_path}/started.XXXX"
    ccx_that(tmp_path, monkeypatch, f"{started}\nuntil [ -e {tmp_path}/go ]; do sleep 0.02; done")

    def progress(text):
        said.append((text, len(list(tmp_path.glob("started.*")))))
        (tmp_path / "go").touch()

    together = exports(decks, Path("part.inp"), Machine(2, progress=progress))
    assert said[0] == ("CalculiX is assembling export 1 of 3, after 1 s", 2)
    assert all((one.K != other.K).nnz == 0 for one, other in zip(in_turn, together, strict=True))


def test_a_failure_ends_the_other_exports(tmp_path, monkeypatch):
    deck = job_deck(structure_of(tmp_path, strip("S4")), Job())
    slow = f"echo $$ > {tmp_path}/p; mv {tmp_path}/p {tmp_path}/pid; exec sleep 100"
    ccx_that(tmp_path, monkeypatch, f"grep -q SLOW job.inp && {{ {slow}; }}\nuntil [ -e {tmp_path}/pid ]; do :; done")
    decks = [replace(deck, lines=["*NODE", "1, x", *deck.lines]), replace(deck, lines=["**SLOW", *deck.lines])]
    start = time.monotonic()
    with pytest.raises(InputError, match=r"part\.inp: CalculiX says: \*ERROR"):
        exports(decks, Path("part.inp"), Machine(2))
    assert time.monotonic() - start < 50 and not Path("/proc", (tmp_path / "pid").read_text().strip()).exists()


@pytest.mark.parametrize(
    ("size", "value", "cause"),
    [(32, 2.0, "cut short"), (47, 2.0, "cut short"), (5, 2.0, "cut short"), (48, np.nan, "finite")],
)
def test_a_damaged_binary_matrix_is_refused(tmp_path, size, value, cause):
    path, records = tmp_path / "job.sti", np.array([(1, 1, 3.0), (1, 2, -1.0), (2, 2, 2.0)], entries.RECORD)
    path.write_bytes(records.tobytes())
    assert entries.stored_matrix(path, 2, Path("part.inp")).toarray().tolist() == [[3, -1], [-1, 2]]
    records["value"][-1] = value
    path.write_bytes(records.tobytes()[:size])
    with pytest.raises(InputError, match=f"of no use .*{cause}"):
        entries.stored_matrix(path, 2, Path("part.inp"))
