"""Which material each element has and which nodes are held, by the case file or else by the deck."""

import re
from dataclasses import astuple

import numpy as np

from ...errors import InputError
from ...notes import Note
from ..nodes.labels import match_group
from ..spec import Material, ModelSpec
from .model import Mesh

DEFAULT = "default"  # the material of the elements that have no other


def element_materials(mesh: Mesh, spec: ModelSpec) -> tuple[list[np.ndarray], list[Note]]:
    """For each of `mesh.cells`, a line of Young's modulus, Poisson's ratio and density for each element; and notes.

    Not collective.
    """
    numbers = np.concatenate([block.numbers for block in mesh.cells])
    table = np.full((len(numbers), 3), np.nan)
    chosen = np.full(len(numbers), -1)
    sections, default = _sections(mesh, spec)
    for k, (name, members, material) in enumerate(sections):
        inside = np.isin(numbers, members)
        for e in np.flatnonzero(inside & (chosen >= 0) & (table != astuple(material)).any(axis=1))[:1]:
            raise InputError(f"element {numbers[e]} has two materials, from {sections[chosen[e]][0]} and {name}")
        table[inside], chosen[inside] = astuple(material), k
    if default:
        table[chosen < 0] = astuple(default)
    elif len(bare := numbers[chosen < 0]):
        names = [name for name, members in mesh.volumes.items() if np.isin(members, bare).any()]
        names.sort(key=lambda name: (not np.isin(mesh.volumes[name], bare).all(), name.startswith("_")))
        subject, key = (f"volume '{names[0]}'", names[0]) if names else ("the volume in no group", DEFAULT)
        key = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else f'"{key}"'
        raise InputError(
            f"{subject} has no material (element {bare[0]} and {len(bare) - 1:,} more). Give it [materials.{key}] in "
            "a case file"
        )
    notes = [Note("The case file's materials replace the deck's.")] if spec.materials and mesh.sections else []
    return np.split(table, np.cumsum([len(block.numbers) for block in mesh.cells])[:-1]), notes


def _sections(mesh: Mesh, spec: ModelSpec) -> tuple[list[tuple[str, np.ndarray, Material]], Material | None]:
    """What to call each set of elements, its members and its material; and the material of the rest."""
    sections, default = [], None
    for k, (members, own) in enumerate([] if spec.materials else mesh.sections):
        if isinstance(own, str):
            raise InputError(f"its own materials cannot be used, so give them in a case file. {own.rstrip('.')}")
        sections.append((f"*SOLID SECTION number {k + 1}", members, own))
    for name, material in spec.materials.items():
        if fault := material.fault():
            raise InputError(f"material '{name}': {fault}")
        if name.lower() == DEFAULT and DEFAULT not in map(str.lower, mesh.volumes):
            default = material
            continue
        if name.lower().removeprefix("volume_") in map(str.lower, mesh.volumes) and name not in mesh.volumes:
            name = re.sub("(?i)^volume_", "", name)  # as the list of all groups calls it, where a surface has its name
        try:
            sections.append((f"volume '{name}'", mesh.volumes[match_group(name, mesh.volumes)], material))
        except InputError as error:
            raise InputError(
                f"[materials.{name}] needs a volume, but {error}. [materials.{DEFAULT}] serves all other elements"
            ) from None
    return sections, default


def fixed_directions(mesh: Mesh, spec: ModelSpec) -> tuple[np.ndarray, list[Note]]:
    """For each node, whether x, y and z are held; and notes.

    Not collective.
    """
    fixed, own = np.zeros((2, len(mesh.numbers), 3), bool)
    for nodes, axes in [] if isinstance(mesh.supports, str) else mesh.supports:
        own[np.ix_(np.searchsorted(mesh.numbers, nodes), axes)] = True
    for entry in spec.fixed:
        name, letters = entry.strip(), "xyz"
        if name not in mesh.groups and (match := re.fullmatch(r"(?is)(.*?)\s*:([xyz123, ]*[xyz123])", name)):
            name, letters = match[1], match[2].lower().translate(str.maketrans("123", "xyz"))
        try:
            nodes = mesh.groups[match_group(name, mesh.groups)]
        except InputError as error:
            form = ". Directions are written as in GROUP:xz" if ":" in name else ""
            raise InputError(f"'{entry}' cannot be fixed: {error}{form}") from None
        if not len(nodes):
            raise InputError(f"'{entry}' cannot be fixed: none of its nodes belongs to a solid element")
        fixed[np.searchsorted(mesh.numbers, nodes)] |= [letter in letters for letter in "xyz"]

    notes = []
    if not spec.fixed and not spec.free:
        if isinstance(mesh.supports, str):
            raise InputError(f"its own supports cannot be used, so give `fixed` in a case file. {mesh.supports[:-1]}")
        fixed = own
    elif mesh.supports and not np.array_equal(fixed, own):
        notes.append(
            Note("The case file's `fixed` replaces the deck's *BOUNDARY, which holds other nodes or directions.")
        )
    if fixed.all():
        raise InputError("every node is fixed, so nothing can move")
    return fixed, notes
