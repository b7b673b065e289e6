"""A finished reduction, and its files."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..laws import Laws
from ..rounding import EPS
from ..storage.folder import BASIS, CHECKPOINT, OF_A_RESULT, RECORD, claimed, publish
from .certificate import Certificate
from .model import ReducedModel
from .modes import Modes

FORMAT_VERSION = 1
ROUGHNESS_UNIT = 4 * EPS  # a file's `roughness` is a certificate's `mode_errors` over the root of this


def archive(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def strict(value: Any) -> Any:
    """Plain Python data for strict JSON, in which a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} needs a newer airga_mpi; this one reads {FORMAT_VERSION}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into one message."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'the file is damaged'}") from None
    except (ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: the file is damaged ({type(error).__name__}: {error})") from None


def read_archive(path: Path, content: bytes) -> dict[str, Any]:
    stored = np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False)
    arrays = {name: array if array.ndim else array.item() for name, array in stored.items()}
    check_version(path, int(arrays["format_version"]))
    return arrays


def modes_from(arrays: dict[str, Any]) -> Modes:
    laws = Laws.rayleigh(arrays["alpha"], arrays["beta"])
    return Modes(arrays["mass"], arrays["stiffness"], arrays["B"], arrays["C"], laws)


def modes_arrays(modes: Modes) -> dict[str, Any]:
    return {"mass": modes.mass, "stiffness": modes.stiffness, "B": modes.B, "C": modes.C} | modes.laws.values


def read_model(path: Path) -> ReducedModel:
    with reading(path):
        arrays = read_archive(path, path.read_bytes())
        inputs, outputs = arrays["input_names"].tolist(), arrays["output_names"].tolist()
        M, D, K, B, C = (np.asarray(arrays[name], dtype=float) for name in "MDKBC")
        r = len(K)
        if [A.shape for A in (M, D, K, B, C)] != [(r, r)] * 3 + [(r, len(inputs)), (len(outputs), r)]:
            raise ValueError("the matrices' sizes differ")
        if not all(np.isfinite(A).all() for A in (M, D, K, B, C)):
            raise ValueError("an entry is not finite")
        return ReducedModel(M, D, K, B, C, arrays["alpha"], arrays["beta"], inputs, outputs)


def read_certificate(path: Path) -> Certificate:
    with reading(path):
        arrays = read_archive(path, path.read_bytes())
        modes = modes_from(arrays)
        # The first release wrote none of the keys that have a default here.
        return Certificate(
            modes,
            **{name: arrays[name] for name in ("shift", "port_residual", "mode_residual", "remainder", "strength")},
            mode_remainder=arrays.get("mode_remainder", np.zeros_like(modes.mass)),
            mode_errors=arrays["roughness"] * np.sqrt(ROUGHNESS_UNIT),
            load_errors=arrays.get("load_errors", np.zeros_like(arrays["remainder"])),
            rigid=arrays["rigid"],
            near_zero=arrays.get("near_zero", arrays["rigid"]),
            spread=arrays.get("spread", np.zeros_like(modes.mass)),
            eigensolver_error=arrays.get("eigensolver_error", ROUGHNESS_UNIT),
            entry_errors=arrays.get("entry_errors"),
        )


@dataclass
class Result:
    """A reduced model, the certificate of its error, and the record of the run, which run.json holds."""

    model: ReducedModel
    certificate: Certificate | None
    record: dict[str, Any]

    @property
    def met(self) -> bool | None:
        """Whether the tolerance is shown to hold over the band. None if no bound was asked for."""
        return self.record["met"]

    @property
    def error_bound(self) -> float | None:
        return self.record["error_bound"]

    def files(self) -> dict[str, bytes]:
        """The contents of the result folder."""
        files = {"rom.npz": archive(asdict(self.model))}
        if self.certificate:
            arrays = asdict(self.certificate)
            arrays["roughness"] = arrays.pop("mode_errors") / np.sqrt(ROUGHNESS_UNIT)
            files["certificate.npz"] = archive(
                modes_arrays(self.certificate.modes) | {k: v for k, v in arrays.items() if k != "modes" and v is not None}
            )
        return files | {RECORD: self.record_file()}

    def record_file(self) -> bytes:
        return json.dumps(strict(self.record), indent=1, allow_nan=False).encode() + b"\n"

    def write(self, folder: Path, *, with_basis: bool = False) -> None:
        """Replace whatever result a claimed folder holds. `with_basis` adopts the draft of the basis."""
        files = self.files()
        stale = {"certificate.npz", BASIS, CHECKPOINT} - set(files)
        publish(folder, files, drafted=[BASIS] * with_basis, stale=stale)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder.

        Not collective. One rank may call it, or all: the first writes, and the others find the same result there.
        """
        folder = Path(folder)
        with claimed(folder, wait=True):
            if (folder / RECORD).is_file() and (folder / RECORD).read_bytes() == self.record_file():
                if overwrite:
                    publish(folder, self.files())  # a kept basis is still this result's
            elif overwrite or not any((folder / name).exists() for name in OF_A_RESULT):
                self.write(folder)
            else:
                raise InputError(f"{folder}: holds another result's files. Pass overwrite=True to replace them")

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Read a result folder. Needs neither PETSc nor MPI."""
        folder = Path(folder)
        if not (folder / RECORD).is_file():
            cause = "holds no finished result" if folder.is_dir() else "no such result folder"
            raise InputError(f"{folder}: {cause}")
        with reading(folder / RECORD):
            record = json.loads((folder / RECORD).read_bytes())
            check_version(folder / RECORD, record["format_version"])
            certified = record["error_bound"] is not None or (folder / "certificate.npz").exists()
        certificate = read_certificate(folder / "certificate.npz") if certified else None
        return cls(read_model(folder / "rom.npz"), certificate, record)


load = Result.load
