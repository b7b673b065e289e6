"""The reduced model in other tools' terms: as their objects, and as files."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ...reduced.model import ReducedModel
from ...reduced.result import FORMAT_VERSION
from ...reduced.state_space import state_space


def distinct(names: list[str]) -> list[str]:
    """The names, with a number after any that would repeat."""
    taken: dict[str, None] = {}
    for name in names:
        unique, number = name, 1
        while unique in taken:
            number += 1
            unique = f"{name}_{number}"
        taken[unique] = None
    return list(taken)


def control_names(names: list[str]) -> list[str]:
    """python-control allows no dot in a signal's name."""
    return distinct([name.replace(".", "_") for name in names])


def to_control(model: ReducedModel) -> Any:
    import control

    inputs, outputs = control_names(model.input_names), control_names(model.output_names)
    return control.ss(*state_space(model), inputs=inputs, outputs=outputs)


def to_scipy(model: ReducedModel) -> Any:
    import scipy.signal

    return scipy.signal.StateSpace(*state_space(model))


def to_pymor(model: ReducedModel) -> Any:
    from pymor.models.iosys import SecondOrderModel

    return SecondOrderModel.from_matrices(model.M, model.D, model.K, model.B, model.C)


def _both_forms(model: ReducedModel) -> dict[str, Any]:
    """The five matrices, and the state space unless an edit has left the model without modes."""
    first_order = state_space(model)._asdict() if model.is_modal else {}
    return {name: getattr(model, name) for name in "MDKBC"} | {f"{name}_ss": A for name, A in first_order.items()}


def mat_file(model: ReducedModel) -> bytes:
    """Both forms of the model, for MATLAB and GNU Octave."""
    from scipy.io import savemat

    content = _both_forms(model) | {"alpha": float(model.alpha), "beta": float(model.beta)}
    content |= {name: np.array(getattr(model, name), dtype=object) for name in ("input_names", "output_names")}
    buffer = io.BytesIO()
    savemat(buffer, content | {"format_version": float(FORMAT_VERSION)}, do_compression=True, oned_as="column")
    return buffer.getvalue()


def mat_differs(path: Path, model: ReducedModel) -> bool:
    """Whether there is a `.mat` file here that lacks one of the model's matrices, or has other numbers in it."""
    from scipy.io import loadmat

    try:
        saved, wanted = loadmat(io.BytesIO(path.read_bytes())), _both_forms(model)
        return not all(
            saved[name].size == A.size and np.allclose(saved[name].ravel(), A.ravel(), 1e-12, 0)
            for name, A in wanted.items()
        )
    except Exception as error:  # SciPy raises many kinds for a damaged file
        return not isinstance(error, FileNotFoundError)


def matrix_market_files(model: ReducedModel) -> dict[str, bytes]:
    """A file for each matrix, of the state space too where there is one, and the ports' names, one to a line."""
    from scipy.io import mmwrite

    files = {}
    for name, A in _both_forms(model).items():
        buffer = io.BytesIO()
        comment = f" {name} of a reduced model, format_version {FORMAT_VERSION}"
        mmwrite(buffer, A, comment=comment, precision=17, symmetry="general")
        files[f"{name}.mtx"] = buffer.getvalue()
    for side, names in (("inputs", model.input_names), ("outputs", model.output_names)):
        files[f"{side}.txt"] = "".join(" ".join(name.splitlines()) + "\n" for name in names).encode(errors="replace")
    return files


# For each library: its import, and the call that makes its model.
RECIPES = {
    "control": ("import control", "control.ss(A, B, C, D, inputs=input_names, outputs=output_names)"),
    "scipy": ("import scipy.signal", "scipy.signal.StateSpace(A, B, C, D)"),
    "pymor": ("from pymor.models.iosys import SecondOrderModel", "SecondOrderModel.from_matrices(M, D, K, B, C)"),
}


def python_module(model: ReducedModel, library: str) -> bytes:
    """A module that holds every number, and needs only NumPy and the library. Names appear only as string literals."""
    needs, call = RECIPES[library]
    matrices = {name: getattr(model, name) for name in "MDKBC"} if library == "pymor" else state_space(model)._asdict()
    lines = ['"""A reduced model from forces to displacements, as `model`. Written by airga export."""', ""]
    lines += ["import numpy as np", needs, "", f"format_version = {FORMAT_VERSION}"]
    for side in ("input_names", "output_names"):
        names = [str(name) for name in getattr(model, side)]
        lines.append(f"{side} = {control_names(names) if library == 'control' else names!a}")
    for name, A in matrices.items():
        lines += ["", f"{name} = np.zeros({A.shape})"]
        for i, row in enumerate(A):
            if len(filled := np.flatnonzero(row)):
                first, end = filled[0], filled[-1] + 1
                lines.append(f"{name}[{i}, {first}:{end}] = {row[first:end].tolist()}")
    return "\n".join([*lines, "", f"model = {call}", ""]).encode()
