"""A source from files of matrices."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..distributed.ranks import Comm, on_root
from ..distributed.slabs import Slab, how_many
from ..distributed.system import System
from ..errors import InputError
from . import damping, siblings
from .coordinates import placed, positions_fit, read_nodes, rigid_motions
from .digits import digits_warning, significant_digits
from .export import read_facts
from .finder import ROLES, Finder
from .formats.stored import Stored
from .numbering import Numbering
from .ports import port_vectors
from .row_maps import read_names
from .spec import Labels, ModelSpec, Source
from .triangles import summed, whole_matrix

MOST_PORTS = 10_000


def from_matrices(spec: ModelSpec, comm: Comm) -> Source:
    """The model in `spec`'s matrix files and their siblings, with the damping that they hold unless `spec` has some.

    Collective. If neither names a port, the system has none.
    """
    return _Reading(spec, comm).source()


class _Reading:
    """The steps of `from_matrices`, and what they have found so far. Every method is collective."""

    def __init__(self, spec: ModelSpec, comm: Comm) -> None:
        self.spec, self.comm, self.finder = spec, comm, Finder(comm)
        self.reference = spec.stiffness or spec.model or ""
        self.home = self.finder.split(spec.model or self.reference)[0]  # where the other matrices are looked for
        self.description: list[str] = []
        self.notes: list[str] = []
        self.files: list[Path] = []

    def source(self) -> Source:
        spec, finder = self.spec, self.finder
        K = finder.named(self.reference, "K")
        M = finder.named(spec.mass, "M") if spec.mass else finder.beside(self.home, "M")
        if M is None:
            raise finder.missing(self.home, "M")
        if finder.take(M).origin == K.origin:
            raise InputError(f"{K.origin} is given as both the stiffness and the mass matrix.")
        self.numbering = Numbering.of(K, M, self.comm, self.notes)
        self.read_labels()
        self.read_facts()
        system = self.checked_system(K, M)
        try:
            self.add_positions(system, K)
            self.add_ports_and_damping(system)
        except InputError:
            system.destroy()
            raise
        system.notes[:0] = self.notes + finder.notes
        if unused := finder.unused(self.home):
            self.description.append(f"Not used from {self.home}: {', '.join(unused[:40])}")
        labels = self.numbering.labels and _kept(self.numbering.labels, system.kept)
        return Source(system, siblings.model_name(self.home), self.description, labels, finder.paths + self.files)

    def companion(self, given: str | None, find: Callable[[Path], list[Path]], option: str) -> Path | None:
        found = [Path(given).expanduser()] if given else on_root(self.comm, lambda: find(self.home))
        if len(found) > 1:
            raise InputError(f"{self.home}: several files fit: {', '.join(map(str, found))}. Choose one with {option}.")
        return found[0] if found else None

    def read_labels(self) -> None:
        if self.numbering.keys is not None:
            if self.spec.row_map:
                raise InputError(f"{self.home} has its own node labels, so it takes no --row-map.")
        elif path := self.companion(self.spec.row_map, siblings.row_map_siblings, "--row-map"):
            self.description.append(f"Row labels: {path} ({self.numbering.read_labels(path)})")
            self.files.append(path)

    def read_facts(self) -> None:
        """What an export of ours keeps beside its matrices."""
        path = on_root(self.comm, lambda: siblings.with_suffix(self.home, ".json"))
        self.facts = on_root(self.comm, lambda: read_facts(path))
        self.files += [path] if path else []
        if (labels := self.numbering.labels) is not None:
            labels.groups = {name: nodes[np.isin(nodes, labels.node)] for name, nodes in self.facts.groups.items()}
            labels.group_sizes = self.facts.group_sizes

    def square(self, stored: Stored, role: str) -> Slab:
        stored = self.numbering.indexed(stored) if stored.keyed else stored
        A, form = whole_matrix(stored, self.numbering.edges, self.comm, self.notes)
        self.describe(role, stored, f"; {self.comm.allreduce(len(stored.values)):,} entries; {form}")
        return A

    def describe(self, role: str, stored: Stored, more: str) -> None:
        self.description.append(f"{ROLES[role][0].capitalize()}: {stored.origin} ({stored.format}{more})")
        self.notes += stored.notes

    def checked_system(self, K: Stored, M: Stored) -> System:
        digits = min(significant_digits(K.values, self.comm), self.facts.digits)
        mass_digits = significant_digits(M.values, self.comm)
        self.fewest_digits = min(digits, mass_digits)
        self.notes += digits_warning(K.origin, digits)
        stiffness, mass = self.square(K, "K"), self.square(M, "M")
        mass.local.eliminate_zeros()  # two thirds of a solid's, in some exports
        for stored in (K, M):
            stored.release()
        labels = self.numbering.labels
        origins = {"K": K.origin, "M": M.origin}
        pairs = None if labels is None else np.column_stack([labels.node, labels.direction])
        no_ports = stiffness.like(np.zeros((len(self.numbering.rows), 0)))
        return System(
            mass,
            stiffness,
            no_ports,
            comm=self.comm,
            digits=digits,
            mass_digits=mass_digits,
            labels=pairs,
            origins=origins,
        )

    def add_positions(self, system: System, K: Stored) -> None:
        """Use a table or a mesh where K agrees with it, and give the system its rigid motions."""
        labels, given = self.numbering.labels, self.spec.coordinates
        if given or labels is not None or K.format.startswith("Abaqus"):
            path = self.companion(given, siblings.coordinate_siblings, "--coordinates")
            if path and (given or labels is None or labels.xyz is None):
                try:
                    self.numbering.labels = labels = self.with_positions(system, path)
                    self.description.append(f"Node positions: {path}")
                    self.files.append(path)
                except InputError as error:
                    if given:
                        raise
                    self.description.append(f"No node positions. {error}")
        if labels is not None:
            kept = _kept(labels, system.kept)
            system.labels = np.column_stack([kept.node, kept.direction])
            if all(how_many(self.comm, kept.direction == axis) for axis in (1, 2, 3)):
                system.rigid_vectors = rigid_motions(kept, self.comm)

    def with_positions(self, system: System, path: Path) -> Labels:
        nodes, labels, n = read_nodes(path, self.comm), self.numbering.labels, self.numbering.n
        guessed = labels is None
        if labels is None:
            # Abaqus's equations follow the node numbers. That is a guess, so K must confirm it.
            numbers, rows = self.comm.bcast(nodes.numbers), self.numbering.rows
            if n not in (3 * len(numbers), 6 * len(numbers)):
                raise InputError(f"{path}: its {len(numbers):,} nodes do not give {n:,} rows. Give --row-map too.")
            index, axis = np.divmod(rows, n // len(numbers))
            labels = Labels(numbers[index], axis + 1)
        labels = placed(labels, nodes, self.comm)
        fit = positions_fit(system, _kept(labels, system.kept))
        if guessed and not fit:
            raise InputError(f"{path}: K does not show that its rows follow these nodes in order. Give --row-map too.")
        if fit is False:
            doubt = (
                f"{path}: a rigid rotation of these nodes strains K, so they may be numbered otherwise than its rows."
            )
            if not self.spec.coordinates:
                raise InputError(f"{doubt} To use them anyway, name the file with --coordinates.")
            self.notes.append(f"Warning: {doubt}")
        return labels

    def add_ports_and_damping(self, system: System) -> None:
        spec, finder, n = self.spec, self.finder, self.numbering.n
        for ports, matrix, word in (
            (spec.inputs, spec.input_matrix, "input"),
            (spec.outputs, spec.output_matrix, "output"),
        ):
            if ports and matrix:
                raise InputError(f"Give either --{word} or --{word}-matrix, not both.")
        D = finder.named(spec.damping_matrix, "D") if spec.damping_matrix else finder.beside(self.home, "D", n)
        B = finder.named(spec.input_matrix, "B") if spec.input_matrix else None
        if B is None and not spec.inputs:
            B = finder.beside(self.home, "B")
        C = finder.named(spec.output_matrix, "C") if spec.output_matrix else None
        if C is None and (D is None or not (spec.inputs or spec.outputs)):
            C = finder.beside(self.home, "C")
            if (
                C
                and D is None
                and C.shape in (None, (n, n))
                and n > 1
                and not self.facts.exported
                and not (B and B.shape == (n, n))
            ):
                self.notes.append(
                    f"{C.origin} is square, so it was taken as the damping. If not, give --output-matrix."
                )
                D, C = C, None
            elif spec.inputs or spec.outputs or (C and D and C.origin == D.origin):
                C = None
        if B and not spec.input_matrix and B.shape == (n, n) and D is None and n > 1 and not self.facts.exported:
            self.notes.append(f"{B.origin} is square, but was taken as the inputs. If not, give --damping-matrix.")

        inputs, input_names = self.ports(B, spec.inputs, "B")
        outputs, output_names = self.ports(C, spec.outputs, "C") if C or spec.outputs else (None, None)
        system.set_ports(inputs, outputs, input_names, output_names)
        self.add_damping(system, D)

    def ports(self, stored: Stored | None, ports: list[str], role: str) -> tuple[Slab, list[str] | None]:
        """The columns of B or of Cᵀ, and their names."""
        numbering, comm, n = self.numbering, self.comm, self.numbering.n
        if stored is None:
            local, names = port_vectors(
                ports, labels=numbering.labels, rows=numbering.rows, user_size=n, comm=comm, output=role == "C"
            )
            return Slab.of(comm, local), names
        by_label, A = stored.keyed, numbering.indexed(self.finder.take(stored))
        assert A.shape
        size, shape = f"{A.shape[0]}×{A.shape[1]}", A.shape
        if stored.shape is None and not by_label:  # such a file ends at its last entry
            shape = (max(n, shape[0]), shape[1]) if role == "B" else (shape[0], max(n, shape[1]))
        if n not in shape or not 0 < shape[0] * shape[1] <= n * MOST_PORTS:
            needs = f"{n}×m" if role == "B" else f"q×{n}"
            raise InputError(f"{role} ({A.origin}) is {size}, but must be {needs}, with 1 to {MOST_PORTS:,} ports.")
        along_rows = by_label or (shape[0] == n if role == "B" else shape[1] != n)
        count = shape[1] if along_rows else shape[0]
        if along_rows != (role == "B") and count > 1 and not by_label:
            self.notes.append(f"{A.origin} is {size}, so its transpose was taken as {role}.")
        if A.symmetric and shape == (n, n):
            slab = whole_matrix(A, numbering.edges, comm, self.notes)[0]
        else:
            slab = summed(A if along_rows else replace(A, i=A.j, j=A.i), numbering.edges, count, comm, self.notes)
        if how_many(comm, ~np.isfinite(slab.local.data)):
            raise InputError(f"{role} ({A.origin}) holds NaN or infinity. Every entry must be finite.")
        self.describe(role, A, f"; {size}")
        path = on_root(comm, lambda: siblings.with_suffix(Path(A.origin), ".names"))
        self.files += [path] if path else []
        return slab, on_root(comm, lambda: read_names(path, count) if path else None)

    def add_damping(self, system: System, D: Stored | None) -> None:
        if D is None:
            stored = [
                self.finder.scalar(self.home, name) if given is None else None
                for name, given in zip(("alpha", "beta"), damping.stated(self.spec))
            ]
            if stored != [None, None]:
                self.description.append(f"Damping: alpha and beta in {self.home}, unless they are given")
            system.set_damping(stored[0] or self.facts.alpha, stored[1] or self.facts.beta)
        elif damping.is_given(self.spec):
            self.notes.append(f"The damping matrix {D.origin} is not used, since the damping was given in numbers.")
        else:
            n, sized = self.numbering.n, self.numbering.indexed(self.finder.take(D))
            assert sized.shape
            if sized.shape != (n, n) and (D.shape or max(sized.shape) > n):
                raise InputError(
                    f"The damping matrix ({D.origin}) is {sized.shape[0]}×{sized.shape[1]}, but K is {n}×{n}."
                )
            digits = min(self.fewest_digits, significant_digits(D.values, self.comm))
            system.set_damping(*damping.fitted(system, self.square(sized, "D"), D.origin, digits))
            for name in () if self.spec.damping_matrix else ("alpha", "beta"):
                fitted, scalar = getattr(system, name), self.finder.scalar(self.home, name)
                if scalar and not abs(fitted - scalar) <= 1e-3 * abs(scalar):
                    raise InputError(
                        f"{self.home} stores {name} = {scalar:g}, but {D.origin} as the damping means {fitted:g}. "
                        "Give --alpha and --beta, or name that matrix with --damping-matrix or --output-matrix."
                    )
            self.notes.append(f"{D.origin} was fitted with alpha = {system.alpha:.8g} and beta = {system.beta:.8g}.")


def _kept(labels: Labels, kept: np.ndarray) -> Labels:
    xyz = None if labels.xyz is None else labels.xyz[kept]
    return replace(labels, node=labels.node[kept], direction=labels.direction[kept], xyz=xyz)
