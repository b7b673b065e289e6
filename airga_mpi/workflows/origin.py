"""The model that a result came from, as its run.json describes it. Needs neither PETSc nor MPI."""

import os
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..sources.spec import Material, ModelSpec

FILES = ("stiffness", "mass", "damping_matrix", "input_matrix", "output_matrix", "row_map", "coordinates", "mesh")


def recorded_spec(record: dict[str, Any]) -> ModelSpec | None:
    """With paths that work from any folder. None for a result that was saved from Python."""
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
