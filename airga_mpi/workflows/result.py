"""A result as users get it: with the files for people and for other tools. Needs neither PETSc nor MPI."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ..errors import InputError
from ..presentation.exports import matlab as exports
from ..presentation.report.page import report
from ..reduced import result
from ..sources.spec import MATRIX_FILES, Material, ModelSpec
from ..storage.folder import MAT, RECORD, REPORT

FILES = (*MATRIX_FILES, "mesh")


class Result(result.Result):
    """A reduced model, the certificate of its error, and the record of the run."""

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a result folder. Needs neither PETSc nor MPI."""
        loaded = super().load(folder)
        with result.reading(Path(folder) / RECORD):
            _check(loaded.record)
        return loaded

    def files(self) -> dict[str, bytes]:
        return super().files() | {MAT: exports.mat_file(self.model), REPORT: report(self)}

    def to_control(self) -> Any:
        """A python-control `StateSpace` with the ports' names, in which a dot becomes an underscore."""
        return exports.to_control(self.model)

    def to_scipy(self) -> Any:
        """A `scipy.signal.StateSpace`."""
        return exports.to_scipy(self.model)

    def to_pymor(self) -> Any:
        """A pyMOR `SecondOrderModel`."""
        return exports.to_pymor(self.model)


def _check(record: dict[str, Any]) -> None:
    """Raise if an entry that the commands rely on is absent or of the wrong kind."""
    number, none = int | float, type(None)
    kinds: dict[str, Any] = {"alpha": number, "beta": number, "error_bound": number | none, "met": bool | none}
    kinds |= {"reason": str | none, "rigid_body_modes": int, "eigenfrequencies_hz": list, "fingerprint": dict}
    for key, kind in kinds.items():
        if not isinstance(record[key], kind):
            raise ValueError(f"{key} is {record[key]!r}")
    low, high = (1, 2) if record["band_hz"] is None else record["band_hz"]
    if not (0 < low < high < 1e30 and 0 < record["settings"]["tol"] < 1e30):
        raise ValueError("the band or the tolerance is out of range")
    if (check := record.get("verification")) and not {"model_sha256", "passed", "reason", "failed_at_hz"} <= set(check):
        raise ValueError("the verification is incomplete")


def recorded_spec(record: dict[str, Any]) -> ModelSpec | None:
    """The model that run.json names, with paths that work from any folder. None for a result saved from Python."""
    if not record.get("model"):
        return None
    try:
        spec = ModelSpec(**record["model"])
        materials = {name: Material(**constants) for name, constants in record["model"]["materials"].items()}
        built_in = not record["input_hashes"]
        paths: dict[str, Any] = {
            name: os.path.join(record["directory"], os.path.expanduser(path))
            for name in (*FILES, *(() if built_in else ("model",)))
            if (path := getattr(spec, name))
        }
    except (TypeError, KeyError, AttributeError) as error:
        raise InputError(f"run.json: its description of the model is damaged ({error})") from None
    return replace(spec, materials=materials, **paths)


load = Result.load
