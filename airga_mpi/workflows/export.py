"""`airga export` of a result. Needs neither PETSc nor MPI."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..presentation.exports.matlab import RECIPES, control_names, mat_file, matrix_market_files, python_module
from ..storage.output import free_stem, model_files, stem_of, write_files
from .result import Result

# What each format's files end in. Matrix Market's are in a folder.
SUFFIXES = {"matrix-market": ("",), "mat": (".mat",), "fields": (".npz", ".vtu")} | dict.fromkeys(RECIPES, (".py",))


@dataclass(frozen=True)
class Request:
    to: str
    save_to: Path | None = None
    overwrite: bool = False
    # For fields:
    modes: int | None = None
    at: Sequence[float] | None = None
    inputs: Sequence[str] | None = None


def export(folder: Path, result: Result, request: Request) -> list[str]:
    """Write the files, and return what the user should be told."""
    model, suffixes = result.model, SUFFIXES[request.to]
    lines: list[str] = []
    name = f"{folder.resolve().name}-{request.to}"
    default = free_stem(name.replace("-", "_") if request.to in RECIPES else name, suffixes)  # so that it imports
    if request.to == "matrix-market":
        target, files = request.save_to or default, matrix_market_files(model)
        write_files(target, files, overwrite=request.overwrite, keep=model_files(result))
        return [f"Saved {', '.join(files)} in {target}"]
    if request.to == "fields":
        from ..simulation.fields import field_files

        contents, lines = field_files(folder, result, request.modes, request.at or [], request.inputs)
    else:
        contents = {suffixes[0]: mat_file(model) if request.to == "mat" else python_module(model, request.to)}
    sides = (model.input_names, model.output_names)
    if request.to == "control" and any(control_names(names) != names for names in sides):
        lines.append("Note: python-control's names are distinct and have no dots, so some differ: 2.1 becomes 2_1.")
    stem = stem_of(request.save_to, suffixes) if request.save_to else default
    files = {stem.name + suffix: content for suffix, content in contents.items()}
    paths = write_files(stem.parent, files, overwrite=request.overwrite, keep=model_files(result))
    return [*lines, f"Saved {' and '.join(map(str, paths))}"]
