"""A full model as PETSc binary files, which all ranks write together and `load_source` reads back."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...distributed.ranks import on_root
from ...distributed.slabs import Slab, even_edges, exchange, owners
from ...errors import InputError
from ...reduced.result import FORMAT_VERSION, check_version
from ...storage.folder import draft_of
from ..formats import petsc_binary
from ..job_facts import JobFacts
from ..spec import Source
from .digits import FULL

SUFFIXES = ("M", "B", "B.names", "C", "C.names", "labels", "K.json", "K")  # K is published last


@dataclass
class Facts:
    """What NAME.K.json adds to the matrices."""

    exported: bool = False
    alpha: float = 0.0
    beta: float = 0.0
    digits: int = FULL
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    group_sizes: dict[str, int] = field(default_factory=dict)  # with the fixed nodes, which have no labels
    job: JobFacts | None = None  # of a model that came as matrices; without it, a node that has no label is fixed
    rigid_modes: int = 0


def read_facts(path: Path | None) -> Facts:
    """Not collective."""
    if path is None:
        return Facts()
    try:
        saved = json.loads(path.read_bytes())
        check_version(path, saved["format_version"])
        groups = {name: np.array(nodes, np.int64).ravel() for name, nodes in saved["groups"].items()}
        sizes = {name: int(size) for name, size in saved.get("group_sizes", {}).items()}
        job = JobFacts.from_json(saved["job"], groups) if "job" in saved else None
        alpha, beta, digits = float(saved["alpha"]), float(saved["beta"]), int(saved["digits"])
        return Facts(True, alpha, beta, digits, groups, sizes, job, int(saved.get("rigid_modes", 0)))
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path}: does not hold an exported model's alpha, beta, digits and groups ({error})."
        ) from None


def write_petsc(source: Source, folder: Path) -> Path:
    """Write NAME.K, .M, .B, .C and their companions into a folder, and return the path that `load_source` takes.

    Collective. Rows have the user's numbers, so one that was dropped or fixed is empty. An earlier export of that
    name is replaced, and only once all files are written.
    """
    system, labels, comm = source.system, source.labels, source.system.comm
    edges = even_edges(system.user_size, comm.size)
    files = {suffix: Path(folder) / f"{source.name}.{suffix}" for suffix in SUFFIXES}
    drafts = {suffix: draft_of(path) for suffix, path in files.items()}

    def tall(lines: object) -> Slab:
        return Slab.of(comm, lines).renumbered(system.rows, edges, columns=False)

    groups = comm.gather({} if labels is None else labels.groups) or []

    def write_texts() -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        discard()
        names = sorted({name for part in groups for name in part})
        members = {name: sorted({int(node) for part in groups for node in part.get(name, ())}) for name in names}
        facts = {"alpha": system.alpha, "beta": system.beta, "digits": system.digits, "groups": members}
        facts["group_sizes"] = {} if labels is None else labels.group_sizes
        if system.rigid_modes:
            facts["rigid_modes"] = system.rigid_modes
        if labels is not None and labels.job is not None:
            facts["job"] = labels.job.to_json()
            facts["groups"] = members | {name: nodes.tolist() for name, nodes in labels.job.groups.items()}
        drafts["K.json"].write_text(json.dumps({"format_version": FORMAT_VERSION} | facts) + "\n")
        for suffix, ports in (("B.names", system.input_names), ("C.names", system.output_names)):
            if ports:
                drafts[suffix].write_text("\n".join(ports) + "\n", encoding="utf-8")

    def publish() -> None:
        files["K"].unlink(missing_ok=True)  # without it, a mix of old and new files cannot be read
        for suffix in SUFFIXES:
            if drafts[suffix].exists():
                drafts[suffix].replace(files[suffix])
            else:
                files[suffix].unlink(missing_ok=True)

    def discard() -> None:
        for draft in drafts.values():
            if draft.is_file():
                draft.unlink()

    try:
        on_root(comm, write_texts)
        for suffix, A in (("K", system.K), ("M", system.M)):
            petsc_binary.write(drafts[suffix], Slab.from_petsc(comm, A).renumbered(system.rows, edges))
        if system.input_names:
            petsc_binary.write(drafts["B"], tall(system.B))
        if system.output_names:
            petsc_binary.write(drafts["C"], tall(system.Ct).transposed(even_edges(system.Ct.shape[1], comm.size)))
        if labels is not None:
            lines = np.column_stack([labels.node, labels.direction, *([] if labels.xyz is None else [labels.xyz])])
            rows, lines = exchange(comm, owners(edges, system.rows), system.rows, lines)
            table = np.zeros((edges[comm.rank + 1] - edges[comm.rank], lines.shape[1]))
            table[:, 2:] = np.nan  # an empty row is nowhere
            table[rows - edges[comm.rank]] = lines
            petsc_binary.write(drafts["labels"], Slab.of(comm, table))
        on_root(comm, publish)
    except OSError as error:
        raise InputError(f"{folder}: the model cannot be written: {error.strerror}.") from None
    finally:
        if comm.rank == 0:
            discard()
    return files["K"]
