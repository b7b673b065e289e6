"""The files of format version 2 open whole, and give the answers that the release gave."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import airga_mpi
from tests.version1.answers import arrays_of, assert_within, basis_of
from tests.version2.answers import (
    DATA,
    KEPT,
    RESULTS,
    field_of,
    from_pairs,
    on_loading,
    record_of,
    samples,
    some,
)

RELEASE = json.loads((DATA / "answers.json").read_text())
VERIFIED = ["rayleigh", "materials", "parts", "base"]
TOL = 1e-3  # of every stored run
FIT = 0.01  # how far the release's fit of modal damping is from the exact law, which a new reduction has
CHAIN = "models/chain.K --alpha 0.002 --beta 0.02"
LONG = "models/long.K --input row:200"
SHELL = "models/plate.inp --output 10.z 5.ry --modal-damping 0.02"
PAPER = f"{LONG} --alpha 0.0002 --beta 0.02 --method paper --points 0.003 0.02 --max-order 12 --band 0.0005 0.003"

pytestmark = pytest.mark.usefixtures("stored")
NEEDS_CALCULIX = pytest.mark.skipif(not shutil.which(os.environ.get("AIRGA_CCX", "ccx")), reason="needs CalculiX")


def with_full_models(names):
    """The cases of a test that reads each result's full model again."""
    return [pytest.param(name, marks=[NEEDS_CALCULIX] * (name == "shell")) for name in names if name != "shell-base"]


def assert_close(new, old, share):
    """To within a share of each channel's largest value. The samples lie along the first axis."""
    new, old = np.asarray(new), np.asarray(old)
    assert new.shape == old.shape
    assert (abs(new - old) <= share * abs(old).max(axis=0)).all()


def assert_same_verdict(new, old):
    assert new["met"] is old["met"]
    assert new["bound"] == pytest.approx(old["bound"], rel=1e-2)


def assert_same_replies(new, old):
    for key in ("order", "inputs", "outputs"):
        assert new[key] == old[key]
    assert_same_verdict(new["verdict"], old["verdict"])
    for key in ("response", "acceleration"):
        assert_close(from_pairs(new[key]), from_pairs(old[key]), 1e-7)
    np.testing.assert_allclose(new["bounds"], old["bounds"], rtol=1e-2, atol=1e-9)


def assert_same_mat(old, new):
    """What is computed on saving has the rounding of this machine, and a state space also its choice of states."""
    for key in (key for key in old if key[0] != "_" and key != "format_version"):
        if key.endswith("_ss"):
            assert np.shape(new[key]) == np.shape(old[key])
        elif np.asarray(old[key]).dtype.kind in "fc":
            np.testing.assert_allclose(new[key], old[key], rtol=0, atol=1e-11 * np.max(abs(old[key]), initial=0))
        else:
            assert_within(old[key], new[key], key)
    if "A_ss" in old:
        s = 1j * np.median(abs(np.linalg.eigvals(old["A_ss"])))
        H = [
            each["C_ss"] @ np.linalg.solve(s * np.eye(len(each["A_ss"])) - each["A_ss"], each["B_ss"])
            for each in (new, old)
        ]
        np.testing.assert_allclose(*H, rtol=0, atol=1e-8 * np.max(abs(H[1])))


def assert_same_structure(folder, name):
    """A new reduction has met its tolerance, and responds as the stored result `name` did."""
    result, old = airga_mpi.load(folder), RELEASE[name]["stored"]
    assert result.met and list(result.model.input_names) == old["inputs"]
    response = result.model.response(samples(name))[:, some(len(result.model.output_names))]
    assert_close(response, from_pairs(old["response"]), FIT if result.record["modal_damping"] else 2 * TOL)
    return result


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_gives_the_releases_answers(name):
    new, old = on_loading(name), RELEASE[name]
    assert_same_replies(new["stored"], old["stored"])
    assert_same_verdict(new["recheck"], old["recheck"])
    for values, now, then in zip(RESULTS[name], new["at"], old["at"], strict=True):
        if "modal_damping" in values and not record_of(name).get("modal_damping"):
            assert_close(from_pairs(now["response"]), from_pairs(then["response"]), FIT)
        elif now["order"] != then["order"]:  # it is compressed again
            assert_close(from_pairs(now["response"]), from_pairs(then["response"]), 2 * TOL)
        else:
            assert_same_replies(now, then)
        assert now["verdict"]["met"] >= then["verdict"]["met"]
    assert ("step" in new) == ("step" in old)
    if "step" in old:
        assert_close(new["step"], old["step"], 1e-6)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_is_saved_again_with_its_report(name):
    result, arrays = airga_mpi.load(name), arrays_of(f"{name}/rom.npz")
    assert_within(record_of(name), result.record)
    assert (result.model.D is None) == ("D" not in arrays)
    for key in arrays.keys() & {*"MDKBC", "input_names", "output_names"}:
        np.testing.assert_array_equal(getattr(result.model, key), arrays[key], err_msg=key)

    result.save("again")
    assert_within(record_of(name), record_of("again"))
    for file in ("rom.npz", "certificate.npz"):
        assert_within(arrays_of(f"{name}/{file}"), arrays_of(f"again/{file}"))
    old, new = (scipy.io.loadmat(f"{folder}/rom.mat", simplify_cells=True) for folder in (name, "again"))
    assert_same_mat(old, new)
    report = Path("again/report.html").read_text(encoding="utf-8")
    assert "</html>" in report and result.model.output_names[0] in report


def test_a_fitted_law_has_no_bound_where_it_lacks_its_ratio():
    result = airga_mpi.load("modal")
    assert np.isinf(result.simulate(at=[1.3 * result.record["band_hz"][1]]).bounds).all()
    assert "stored with a fit" in result.simulate("step").notes[0]


@pytest.mark.parametrize("name", with_full_models(RESULTS))
def test_verify_finds_the_error_that_the_release_found(cli, name):
    f_hz = samples(name)[1]
    assert cli(f"verify {name} --worst 0 --random 0 --at {f_hz}") == 0
    check = record_of(name)["verification"]
    errors = {point["f_hz"]: point["error"] for point in check["points"]}
    assert check["passed"] is True
    rounding = 5e-7 if name.startswith("shell") else 1e-8  # CalculiX exports 14 digits
    assert errors[f_hz] == pytest.approx(RELEASE[name]["true_error"], rel=1e-2, abs=rounding)
    assert Path(name, "report.html").stat().st_size
    if name == "shell":  # today's K has other last digits, and verify allows for what that changes
        assert abs(errors[f_hz] - RELEASE[name]["true_error"]) < check["points"][0]["uncertainty"] < 1e-5


@NEEDS_CALCULIX
def test_a_result_whose_load_was_wrong_does_not_pass_for_the_decks(cli, capsys):
    """The release loaded an S4's incompatible modes under base motion, which CalculiX's gravity does not."""
    assert cli("verify shell-base --worst 1 --random 0") == 2
    assert "in its inputs" in (said := capsys.readouterr().err) and "CHANGELOG" in said


@pytest.mark.parametrize("name", VERIFIED)
def test_a_recorded_verification_still_belongs_to_its_model(name):
    """A failure counts only if the hash beside it is still that of the model."""
    record = record_of(name)
    record["verification"] |= {"passed": False, "reason": "a made-up failure", "failed_at_hz": samples(name)[0]}
    Path(name, "run.json").write_text(json.dumps(record))
    assert airga_mpi.load(name).met is False


@pytest.mark.parametrize("name", KEPT)
def test_a_kept_basis_gives_the_releases_field(name):
    new, old = from_pairs(field_of(name)), from_pairs(RELEASE[name]["field"])
    assert_close(new, old, 1e-7)


def assert_went_on_from(path, folder):
    """The run in `folder` started from the stored file rather than afresh."""
    (V, small), record = basis_of(DATA / path), record_of(folder)
    state = json.loads(small["state"].item())
    assert_within(state["counts"], record["resumed_after"])
    assert_within(state["history"], record["history"][: len(state["history"])])
    assert not Path(folder, "checkpoint.npy").exists()
    if state["inside"]:  # the release, too, replaces the last step, which served the bound alone
        V = V[:, :-1]
    if V.size:
        kept = np.load(f"{folder}/basis.npy")
        assert kept.shape[1] > V.shape[1]
        np.testing.assert_allclose(kept[:, : V.shape[1]], V, rtol=0, atol=1e-9 * abs(V).max())


WIDER = {
    "rayleigh": f"{CHAIN} --band 0.001 0.05",
    "materials": "models/materials.toml --band 50 15000",
    "free": "models/free.toml --band 100 40000",
    "high-band": f"{LONG} --modal-damping 0.002 --band 0.1 0.16",
    "shell": f"{SHELL} --input 10.z --band 20 20000",
    "shell-base": f"{SHELL} --input 10.z base:z --band 20 20000",
}


@pytest.mark.parametrize("name", with_full_models(KEPT))
def test_a_kept_basis_resumes_to_a_wider_band(cli, name):
    assert cli(f"reduce {WIDER[name]} --tol {TOL} --save-to {name} --resume --keep-basis") == 0
    assert_went_on_from(f"{name}/basis.npy", name)
    result = airga_mpi.load(name)
    assert result.met and result.record["band_hz"][1] > record_of(DATA / name)["band_hz"][1]
    assert cli(f"verify {name} --worst 1 --random 0 --at {samples(name)[1]}") == 0


@pytest.mark.parametrize(("folder", "name"), [("checkpoint-two-term", "base"), ("checkpoint-many-term", "materials")])
def test_a_checkpoint_of_two_ranks_resumes_on_one(cli, folder, name):
    assert cli(f"reduce models/{name}.toml --save-to {folder} --resume --keep-basis") == 0
    assert_went_on_from(f"{folder}/checkpoint.npy", folder)
    assert_same_structure(folder, name)
    assert cli(f"verify {folder} --worst 1 --random 0") == 0


def test_a_checkpoint_of_the_papers_method_resumes(cli):
    assert cli(f"reduce {PAPER} --tol {TOL} --save-to checkpoint-paper --resume") == 0
    assert_went_on_from("checkpoint-paper/checkpoint.npy", "checkpoint-paper")
    assert cli("verify checkpoint-paper --worst 1 --random 0") == 0


def test_a_petsc_export_keeps_its_modal_damping_ports_and_rigid_modes(cli):
    assert cli(f"reduce petsc-modal/block.K --band 100 12000 --tol {TOL} --save-to new") == 0
    result = assert_same_structure("new", "free")
    assert result.model.output_names == ["corner", "root"] and result.record["repaired_rigid_modes"] == 6


def test_a_petsc_export_keeps_a_loss_factor_beside_rayleigh_damping(cli):
    band = f"--band 0.001 0.03 --tol {TOL} --exact-matrices"
    assert cli(f"reduce petsc-loss/chain.K {band} --save-to new") == 0
    expected = airga_mpi.load("loss-factor").at(loss_factor=0.03, alpha=0.002, beta=0.02)
    f_hz = samples("loss-factor")
    assert_close(airga_mpi.load("new").model.response(f_hz), expected.model.response(f_hz), 2 * TOL)


@pytest.mark.parametrize("path", ["petsc-modal/block.K", "petsc-loss/chain.K"])
def test_a_petsc_export_is_exported_again_whole(cli, path):
    assert cli(f"export {path} --to petsc --save-to again") == 0
    for old in Path(path).parent.iterdir():
        new = Path("again", old.name)
        if old.suffix == ".json":
            assert_within(json.loads(old.read_text()), json.loads(new.read_text()))
        else:
            assert new.read_bytes() == old.read_bytes(), old.name


@pytest.mark.parametrize("name", ["materials", "prony", "terms", "parts", "base", "free"])
def test_a_case_file_means_what_it_did(cli, name):
    assert cli(f"reduce models/{name}.toml --save-to new") == 0
    result, before = assert_same_structure("new", name), record_of(name)
    if modal := before["laws"]["modal"]:  # the rest of it is a run's own fit
        before["laws"]["modal"] = {"ratio": modal["ratio"]}
    assert_within({key: before[key] for key in ("n", "band_hz", "input_hashes", "laws")}, result.record)
