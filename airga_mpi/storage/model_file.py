"""rom.npz: the reduced model."""

from pathlib import Path
from typing import Any

import numpy as np

from ..laws import Laws
from ..reduced.model import ReducedModel
from ..reduced.modes import Modes
from .archive import archive, read_archive, reading

VERSION = 1


def encode(model: ReducedModel) -> bytes:
    matrices = {"M": model.M, "D": model.D, "K": model.K, "B": model.B, "C": model.C}
    names = {"input_names": model.input_names, "output_names": model.output_names}
    return archive(matrices | encode_laws(model.laws) | names, VERSION)


def read(path: Path) -> ReducedModel:
    with reading(path):
        arrays = read_archive(path, path.read_bytes(), VERSION)
        inputs, outputs = arrays["input_names"].tolist(), arrays["output_names"].tolist()
        M, D, K, B, C = (np.asarray(arrays[name], dtype=float) for name in "MDKBC")
        r = len(K)
        if [A.shape for A in (M, D, K, B, C)] != [(r, r)] * 3 + [(r, len(inputs)), (len(outputs), r)]:
            raise ValueError("the matrices' sizes differ")
        if not all(np.isfinite(A).all() for A in (M, D, K, B, C)):
            raise ValueError("an entry is not finite")
        laws = decode_laws(arrays)
        return ReducedModel(M, D, K, B, C, laws.alpha, laws.beta, inputs, outputs)


def encode_laws(laws: Laws) -> dict[str, Any]:
    return {"alpha": laws.alpha, "beta": laws.beta}


def decode_laws(arrays: dict[str, Any]) -> Laws:
    return Laws.rayleigh(arrays["alpha"], arrays["beta"])


def encode_modes(modes: Modes) -> dict[str, Any]:
    """A diagonal model, as a certificate or a checkpoint holds it."""
    return {"mass": modes.mass, "stiffness": modes.stiffness, "B": modes.B, "C": modes.C} | encode_laws(modes.laws)


def decode_modes(arrays: dict[str, Any]) -> Modes:
    return Modes(arrays["mass"], arrays["stiffness"], arrays["B"], arrays["C"], decode_laws(arrays))
