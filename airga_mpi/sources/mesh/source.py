"""A system from a mesh file: rank 0 reads and partitions it, and every rank assembles its share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...distributed.ranks import Comm, on_root, together
from ...errors import InputError
from ..spec import ModelSpec, Source
from .assemble import node_graph
from .loose import LoosePart, loose_parts, make_rigid
from .model import Mesh, Share
from .partition import split
from .physics import element_materials, fixed_directions
from .read import read_mesh
from .system import system_from_share


@dataclass
class _Summary:
    description: list[str]
    notes: list[str]
    files: list[Path]
    loose: list[LoosePart]


def from_mesh(spec: ModelSpec, comm: Comm) -> Source:
    """The undamped system of `spec.mesh`.

    Collective.
    """
    path = Path(str(spec.mesh))
    with together(comm):
        if comm.rank == 0:
            summary, shares = _prepare(path, spec, comm.size)
            # All are made before any is sent, so that a failure leaves no rank waiting.
            ready = list(shares)
    if comm.rank == 0:
        while len(ready) > 1:
            comm.send(ready.pop(), dest=len(ready))
    share = ready.pop() if comm.rank == 0 else comm.recv(source=0)
    told = on_root(comm, lambda: summary)
    system, labels = system_from_share(share, spec.inputs, spec.outputs, comm, str(path))
    system.notes[:0] = told.notes
    make_rigid(system, labels, told.loose, spec.rigid_modes)
    return Source(system, path.name.split(".")[0] or "mesh", told.description, labels, told.files)


def _prepare(path: Path, spec: ModelSpec, ranks: int) -> tuple[_Summary, Iterator[Share]]:
    mesh = read_mesh(path)
    try:
        materials, material_notes = element_materials(mesh, spec)
        fixed, support_notes = fixed_directions(mesh, spec)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    graph = node_graph(mesh.cells, len(mesh.numbers))
    loose, loose_notes = loose_parts(mesh, graph, fixed)
    notes = [*mesh.notes, *material_notes, *support_notes, *_mixed_kinds(mesh), *loose_notes]

    elements = ", ".join(f"{len(block.numbers):,} {block.kind}" for block in mesh.cells)
    held, partly = fixed.all(axis=1).sum(), (fixed.any(axis=1) & ~fixed.all(axis=1)).sum()
    sides = " × ".join(f"{side:.4g}" for side in mesh.xyz.max(axis=0) - mesh.xyz.min(axis=0))
    description = [
        f"Mesh {path}: {elements} elements, {len(mesh.numbers):,} nodes, {sides} in size",
        f"Supports{'' if spec.fixed or not fixed.any() else ', from the deck'}: {held:,} nodes fixed"
        + (f", and {partly:,} in some directions" if partly else ""),
    ]
    sections = [(f"the deck's section {k + 1}", own) for k, (_, own) in enumerate(mesh.sections)]
    for name, m in ([*spec.materials.items()] or sections)[:10]:
        if not isinstance(m, str):
            description.append(f"Material of {name}: E = {m.young:g}, ν = {m.poisson:g}, ρ = {m.density:g}")
    if shown := sorted(name for name, nodes in mesh.groups.items() if len(nodes) and not name.startswith("_")):
        description.append(f"Groups: {', '.join(shown[:30])}{', ...' * (len(shown) > 30)}")
    return _Summary(description, notes, mesh.files, loose), split(mesh, graph, materials, fixed, ranks)


def _mixed_kinds(mesh: Mesh) -> list[str]:
    if len(mesh.cells) == 1:
        return []
    kinds = " and ".join(block.kind for block in mesh.cells)
    return [f"The mesh mixes {kinds}. Unlike elements are joined only at the nodes that they share."]
