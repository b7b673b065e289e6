"""Case files: a model, and how to reduce it, in TOML."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reduction.settings import Settings
from .formats.encoding import as_stored, text_of
from .spec import Material, ModelSpec

FORMAT_VERSION = 1
Check = Callable[[Any], Any]  # returns the value as the program wants it, or raises _Wrong


class _Wrong(Exception):
    """A value is not what its key takes. The argument says what that is."""


def read_case(path: str | os.PathLike[str]) -> tuple[ModelSpec, dict[str, Any]]:
    """The model, with absolute paths, and the values that the [reduction] table holds.

    Not collective.
    """
    path = Path(path)
    try:
        return _case(_parse(re.sub(r"\r*\n|\r", "\n", text_of(path.read_bytes()))), path.parent)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hints = {
            "[“”‘’]": "Use straight quotes.",
            "[\u00a0\u2212]": "The line has a no-break space or a typographic minus.",
            r"\\": "Write paths with /.",
            r"=\s*-?\d+,\d": "The decimal mark is a point, and a list is written in [ ].",
            r"\d\.(?!\d)|(?<![\w.])\.\d": "A decimal point needs a digit on each side.",
            r"=\s*(?i:true|false)\b": "Write true and false in small letters.",
            r"=[\s\[]*[A-Za-z]": "Text needs quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}{f': `{line[:80]}`' if line else ''}. {hint}".strip()) from None


def _case(document: dict[str, Any], folder: Path) -> tuple[ModelSpec, dict[str, Any]]:
    def file(value: Any) -> str:
        if not isinstance(value, str) or not value.strip() or re.search(r"[\x00-\x1f]", value):
            raise _Wrong("a file's name in quotes, with / between folders")
        return str(as_stored((folder / os.path.expanduser(value.strip().replace("\\", "/"))).absolute()))

    files = ("file", "mesh", "stiffness", "mass", "input_matrix", "output_matrix", "row_map", "coordinates")
    tables: dict[str, dict[str, Check]] = {
        "model": {
            **dict.fromkeys(files, file),
            "builtin": _word,
            "unknowns": _count,
            "fixed": _groups,
            "rigid_modes": _whole,
        },
        "materials": {"young": _number, "poisson": _number, "density": _number},
        "damping": {"alpha": _not_negative, "beta": _not_negative, "ratios": _ratios, "matrix": file},
        "ports": {"inputs": _ports, "outputs": _ports},
        "reduction": {
            "band": _band,
            "points": _points,
            "memory": _not_negative,
            **dict.fromkeys(("tol", "solver_tol", "inner_tol", "outer_tol"), _positive),
            **dict.fromkeys(("max_order", "max_basis", "max_outer"), _count),
            **dict.fromkeys(("method", "solver", "pc"), _word),
            **dict.fromkeys(("stability", "resolves"), _flag),
        },
    }
    homes = {key: "[materials.NAME]" if t == "materials" else f"[{t}]" for t, keys in tables.items() for key in keys}

    def read(table: Any, title: str, checks: dict[str, Check]) -> dict[str, Any]:
        values = {}
        for key, value in _keys(table, title, checks, homes).items():
            try:
                values[key] = checks[key](value)
            except _Wrong as wanted:
                raise InputError(f"`{key}` in {title} must be {wanted}, but is {_describe(value)}.") from None
        return values

    for key, version in document.items():  # first: a newer file's keys would only look like mistakes
        if _plain(key) == "format_version" and (type(version) is not int or version != FORMAT_VERSION):
            raise InputError(f"`format_version` is {version!r}, but this version of airga reads {FORMAT_VERSION}.")
    top = _keys(document, "the file", [*tables, "format_version"], homes)
    model, damping, ports, reduction = (
        read(top.get(name, {}), f"[{name}]", tables[name]) for name in ("model", "damping", "ports", "reduction")
    )
    materials = {}
    for name, table in _table(top.get("materials", {}), "[materials]").items():
        title = f"[materials.{name}]"
        if not isinstance(table, dict) or any(isinstance(value, dict) for value in table.values()):
            raise InputError('each material is a table [materials.GROUP], with quotes if GROUP has a dot: "a.b".')
        constants = read(table, title, tables["materials"])
        if missing := [key for key in tables["materials"] if key not in constants]:
            raise InputError(f"{title} lacks `{missing[0]}`.")
        materials[name] = Material(**constants)
        if fault := materials[name].fault():
            raise InputError(f"{title}: {fault}.")

    _check_choices(model, damping, ports, materials)
    try:
        Settings(**reduction)
    except InputError as error:  # which names the flag
        flag, _, fault = str(error).partition(" ")
        raise InputError(f"in [reduction], {_plain(flag.lstrip('-'))} = {fault}.") from None
    spec = ModelSpec(
        model=model.pop("builtin", None) or model.pop("file", None),
        free=model.get("fixed") == [],
        materials=materials,
        damping_ratios=damping.pop("ratios", None),
        damping_matrix=damping.pop("matrix", None),
    )
    for key, value in (model | damping | ports).items():
        setattr(spec, key, value)
    return spec, reduction


def _check_choices(model: dict, damping: dict, ports: dict, materials: dict) -> None:
    """Refuse keys of which one would have to be ignored."""
    given = {*model, *damping, *ports, *["materials"] * bool(materials)}
    matrices = ["stiffness", "mass", "input_matrix", "output_matrix", "row_map", "coordinates", "matrix"]
    excludes = {
        "mesh": ["builtin", "file", *matrices],
        "builtin": ["file", *matrices],
        "ratios": ["alpha", "beta"],
        "inputs": ["input_matrix"],
        "outputs": ["output_matrix"],
    }
    for key, others in excludes.items():
        for other in others:
            if {key, other} <= given:
                raise InputError(f"`{key}` and `{other}` cannot both be given.")
    if not given & {"mesh", "builtin", "file", "stiffness"}:
        raise InputError("[model] must give one of `mesh`, `stiffness`, `file` and `builtin`.")
    for key, needed in (("fixed", "mesh"), ("materials", "mesh"), ("unknowns", "builtin")):
        if key in given and needed not in given:
            raise InputError(f"`{key}` has a meaning only with `{needed}` in [model].")


def _plain(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _table(value: Any, title: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{title} must be a table, but is {_describe(value)}.")
    return value


def _keys(table: Any, title: str, known: Collection[str], homes: dict[str, str]) -> dict[str, Any]:
    """A table under its plain keys, all of which must be known."""
    values = {}
    for written, value in _table(table, title).items():
        key = _plain(written)
        if key in values:
            raise InputError(f"`{key}` is given twice in {title}.")
        if key not in known:
            near = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            hint = f"It belongs in {homes[key]}. " if key in homes else f"Did you mean `{near[0]}`? " if near else ""
            raise InputError(f"`{written}` is not a key of {title}. {hint}The keys are: {', '.join(known)}.")
        values[key] = value
    return values


def _describe(value: Any) -> str:
    if isinstance(value, bool | dict):
        return "a table" if isinstance(value, dict) else str(value).lower()
    kind = {str: "the text", list: "the list", int: "the number", float: "the number"}.get(type(value), "the date")
    return f"{kind} {repr(value)[:60] if isinstance(value, str) else str(value)[:60]}"


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and not math.isnan(value)


def _number(value: Any) -> float:
    if not _is_number(value):
        raise _Wrong("a finite number")
    return float(value)


def _not_negative(value: Any) -> float:
    if not _is_number(value) or value < 0:
        raise _Wrong("a number that is not negative")
    return float(value)


def _positive(value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise _Wrong("a positive number")
    return float(value)


def _count(value: Any) -> int:
    if not _is_number(value) or value < 1 or value != int(value):
        raise _Wrong("a whole number from 1 up")
    return int(value)


def _whole(value: Any) -> int:
    if not _is_number(value) or value < 0 or value != int(value):
        raise _Wrong("a whole number from 0 up")
    return int(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _Wrong("true or false")
    return value


def _word(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _Wrong("a word in quotes")
    return value.strip().lower()


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _band(value: Any) -> tuple[float, float]:
    if len(_listed(value)) != 2 or not all(map(_is_number, value)) or not 0 <= value[0] < value[1]:
        raise _Wrong("two rising frequencies in Hz, as in [10, 10000]")
    return float(value[0]), float(value[1])


def _points(value: Any) -> list[float]:
    if not value or not all(_is_number(point) and point > 0 for point in _listed(value)):
        raise _Wrong("a list of positive numbers in rad/s")
    return [float(point) for point in _listed(value)]


def _ratios(value: Any) -> list[float]:
    shape = [len(_listed(item)) for item in _listed(value)]
    flat = [number for item in _listed(value) for number in _listed(item)]
    if shape not in ([2, 2], [1, 1, 1, 1]) or not all(_is_number(number) and number >= 0 for number in flat):
        raise _Wrong("two pairs of a frequency in Hz and a damping ratio, as in [[100, 0.02], [5000, 0.02]]")
    return [float(number) for number in flat]


def _ports(value: Any) -> list[str]:
    if not all(isinstance(port, str) for port in _listed(value)):
        raise _Wrong('a list of ports, each in quotes, as in ["2.1", "tip=group:tip:z"]')
    return _listed(value)


def _groups(value: Any) -> list[str]:
    if not all(type(group) in (str, int) for group in _listed(value)):
        raise _Wrong('a list of groups, as in ["bolts", "rollers:z"]')
    return [str(group) for group in _listed(value)]
