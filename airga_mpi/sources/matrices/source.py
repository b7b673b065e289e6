"""A source from files of matrices."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...distributed.ranks import Comm, on_root
from ...distributed.slabs import Slab, how_many
from ...errors import InputError
from ...system.system import System
from .. import damping
from ..formats.stored import Stored
from ..ports import port_vectors
from ..spec import ModelSpec, Source
from . import siblings, unused_damping
from .digits import digits_warning, significant_digits
from .finder import ROLES, Finder
from .node_facts import NodeFacts
from .numbering import Numbering
from .outputs import displacement_outputs, left_out
from .petsc_export import read_facts
from .row_maps import read_names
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
            self.add_node_facts(system, K)
            self.add_ports_and_damping(system)
        except InputError:
            system.destroy()
            raise
        system.notes[:0] = self.notes + finder.notes
        if unused := finder.unused(self.home):
            self.description.append(f"Not used from {self.home}: {', '.join(unused[:40])}")
        labels = self.numbering.labels and self.numbering.labels.of_rows(system.kept)
        files = list(dict.fromkeys(finder.paths + self.files))
        return Source(system, siblings.model_name(self.home), self.description, labels, files)

    def read_labels(self) -> None:
        if self.numbering.keys is not None:
            if self.spec.row_map:
                raise InputError(f"{self.home} has its own node labels, so it takes no --row-map.")
            return
        if self.spec.row_map:
            path: Path | None = Path(self.spec.row_map).expanduser()
        else:
            path = on_root(self.comm, lambda: siblings.only(siblings.row_map_siblings, self.home, "--row-map"))
        if path:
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
        self.has_stiffness = stiffness.local.diagonal(stiffness.first) > 0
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

    def add_node_facts(self, system: System, K: Stored) -> None:
        self.nodes = nodes = NodeFacts(system, self.numbering, self.home, self.spec.coordinates, self.facts)
        nodes.add(K.format, supports=~system.kept & self.has_stiffness)
        system.set_rigid_modes(self.facts.rigid_modes)
        nodes.repair_loose_parts(self.spec.rigid_modes)
        self.description += nodes.description
        self.notes += nodes.notes
        self.files += nodes.files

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
        outputs_wanted = C is None and not (spec.inputs or spec.outputs)
        # Naming the output matrix is also how the user settles which of several C is meant.
        if outputs_wanted or (D is None and (C is None or finder.is_unambiguous(self.home, "C"))):
            called_C = finder.beside(self.home, "C")
            if called_C and called_C.origin in [taken.origin for taken in (C, D) if taken]:
                called_C = None
            if called_C and D is None and self.is_square(called_C) and not (B and B.shape == (n, n)):
                self.notes.append(
                    f"{called_C.origin} is square, so it was taken as the damping. If not, give --output-matrix."
                )
                D, called_C = called_C, None
            if outputs_wanted:
                C = displacement_outputs(finder, self.home, n, called_C)
        if B and not spec.input_matrix and B.shape == (n, n) and D is None and n > 1 and not self.facts.exported:
            self.notes.append(f"{B.origin} is square, but was taken as the inputs. If not, give --damping-matrix.")

        inputs, input_names = self.ports(B, spec.inputs, "B")
        outputs, output_names = self.ports(C, spec.outputs, "C") if C or spec.outputs else (None, None)
        system.set_ports(inputs, outputs, input_names, output_names)
        self.add_damping(system, D)
        if B and not spec.outputs:
            counts = len(system.output_names), len(system.input_names)
            self.notes += left_out(finder, self.home, n, counts, found=C is not None)
        deck, matrix_used = self.nodes.deck, D is not None and not damping.is_given(spec)
        self.notes += unused_damping.in_files(finder, self.home, n, mentioned=D)
        self.notes += self.comm.bcast(unused_damping.in_deck(deck.cards if deck else [], matrix_used))

    def is_square(self, stored: Stored) -> bool:
        """Whether it has the shape of a damping matrix. In our own export, it is still a matrix of ports."""
        n = self.numbering.n
        return stored.shape in (None, (n, n)) and n > 1 and not self.facts.exported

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
            if not self.finder.is_zero(D):
                self.notes.append(
                    f"Warning: the damping matrix {D.origin} is not used, since the damping was given in numbers."
                )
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
