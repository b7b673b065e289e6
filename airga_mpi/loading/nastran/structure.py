"""The matrices of a Nastran deck, with and without its constraints. Nothing here is collective."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...fem.job_facts import KEY_BASE
from ...fem.material import Material
from ...formats.nastran.constraints import carried, ties
from ...formats.nastran.model import NastranModel
from ...notes import Note
from ..deck_damping import Law
from ..mesh.materials import element_materials, material_terms, stress_materials
from ..spec import ModelSpec
from .admitted import require_admitted
from .damping import with_deck_damping
from .lumped import Link, read_lumped
from .solids import is_lumped, narrowed, solid_matrices, solid_mesh, weight_to_mass
from .stress import SolidStress
from .unknowns import Motions, held_motions, without_stiffness

UNSTRAINED = 1e-9  # of the sizes of the terms of a sum that is zero but for rounding


class Structure:
    """Attributes:
    spec: with the deck's damping.
    K, M: on all basic motions, with each parameter's own value.
    held, singular: the own motions that the supports hold, and those that AUTOSPC does.
    free: the places of the unknowns among the own motions.
    T: all basic motions from the unknowns.
    matrices: of the `terms`, on the unknowns.
    """

    def __init__(self, model: NastranModel, spec: ModelSpec) -> None:
        require_admitted(model)
        self.model, self.lumped, (tied, tie_notes) = model, read_lumped(model), ties(model)
        joined = [keys // KEY_BASE for tie in tied for keys in (tie.dependent, tie.others)]
        self.mesh, losses = solid_mesh(model, np.concatenate([self.lumped.nodes, *joined]))
        self.motions = motions = Motions(model, self.mesh, tied)
        self.held, support_notes = held_motions(model, motions, spec)
        if weight_to_mass(model) != 1 and any(material.density is not None for material in spec.materials.values()):
            raise model.parameters["WTMASS"].fail(
                "it may or may not be meant for the case file's density. Give just one"
            )
        try:
            self.materials = element_materials(self.mesh, spec)
        except InputError as error:
            raise InputError(f"{model.path}: {error}.") from None
        all_losses = np.append(losses, [link.loss_factor for link in self.lumped.springs])
        self.spec, laws, damping_notes = with_deck_damping(spec, model, all_losses)
        self.translations = sp.eye_array(motions.size, format="csr")[motions.keys % KEY_BASE <= 3]
        whole = self._terms(losses, laws)
        self.K, self.M = (self._summed(whole, role) for role in ("stiffness", "mass"))
        self.notes = [*self.mesh.notes, *self.materials.notes, *tie_notes, *support_notes, *damping_notes]
        self._constrain([motions.basic.T.tocsr() @ (A @ motions.basic) for A in whole])

    def _terms(self, losses: np.ndarray, laws: dict[float, Law]) -> list[sp.csr_array]:
        """Solids share a term if they have the same table in the case file and the same GE."""
        springs, masses, tables = self.lumped.springs, self.lumped.masses, list(self.spec.materials.items())

        def damped(name: str, material: Material, loss: float) -> tuple[str, Material]:
            return (f"with GE = {loss:g}", replace(material, law=laws[loss])) if loss in laws else (name, material)

        kinds, which = np.unique(np.column_stack([self.materials.chosen, losses]), axis=0, return_inverse=True)
        named = [damped(*(tables[int(k)] if k >= 0 else ("", Material())), loss) for k, loss in kinds.tolist()]
        # A spring has no mass, and a point mass no stiffness. For that they take a solid's, which adds no term.
        name, first = named[0]
        named += [damped("", Material(density=first.density), link.loss_factor) for link in springs]
        named += [(name, replace(first, density=None))] * len(masses)
        self.terms, places = material_terms(self.spec, named)
        of_solids, (of_springs, of_masses) = places[which.ravel()], np.split(places[len(kinds) :], [len(springs)])
        ends = np.cumsum([len(block.numbers) for block in self.mesh.cells])[:-1]
        found, before = [], np.zeros(0, bool)
        for place, term in enumerate(self.terms):
            side = int(term.role == "mass")
            if not np.array_equal(chosen := of_solids[:, side] == place, before):  # K and M are often of the same
                pair = solid_matrices(
                    self.mesh, self.materials.tables, np.split(chosen, ends), lumped=is_lumped(self.model)
                )
                before = chosen
            links = zip(masses, of_masses[:, 1]) if side else zip(springs, of_springs[:, 0])
            A = self.translations.T.tocsr() @ pair[side] @ self.translations
            found.append(sp.csr_array(A + self._of_links([link for link, own in links if own == place])))
        return found

    def _of_links(self, links: list[Link]) -> sp.csr_array:
        stretches = self.motions.columns([link.stretch for link in links])
        return narrowed((stretches * np.array([link.constant for link in links])) @ stretches.T)

    def _summed(self, matrices: list[sp.csr_array], role: str) -> sp.csr_array:
        first, *rest = (
            A if term.weight == 1 else term.weight * A for term, A in zip(self.terms, matrices) if term.role == role
        )
        return sum(rest, first)

    def _constrain(self, tied: list[sp.csr_array]) -> None:
        K, M = (self._summed(tied, role) for role in ("stiffness", "mass"))
        free, heavy = ~self.held & (self.motions.owners < 0), M.diagonal() > 0
        self.singular = without_stiffness(self.model, self.motions, K, M, free)
        filled = (K.diagonal() > 0) | heavy
        if len(lost := np.flatnonzero(self.singular & filled)):
            more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
            self.notes.append(Note.warning(f"for lack of stiffness, AUTOSPC holds {self.motions.name(lost[0])}{more}."))
        self.supports = (self.held | self.singular) & filled
        self.free = np.flatnonzero(free & ~self.singular)
        if not len(self.free):
            raise InputError(f"{self.model.path}: every node is fixed, so nothing can move.")
        self.T = self.motions.basic[:, self.free]
        del K, M  # each is as large as the model
        halves = (tied.pop(0)[self.free][:, self.free] / 2 for _ in self.terms)
        self.matrices = [sp.csr_array(A + A.T) for A in halves]

    def rigid_motions(self) -> np.ndarray:
        """Three translations, and three rotations about the centre, as basic motions."""
        return carried(self.mesh.xyz - self.mesh.xyz.mean(axis=0)).reshape(-1, 6)

    def strained_by(self, R: np.ndarray, links: list[Link]) -> Link | None:
        """The first of these that any of some basic motions stretches."""
        stretches = self.motions.columns([link.stretch for link in links]).T
        sizes = abs(stretches).sum(axis=1)[:, None] * abs(R).max(axis=0)
        return next((links[k] for k in np.flatnonzero((abs(stretches @ R) > UNSTRAINED * sizes).any(axis=1))), None)

    def broken_by(self, R: np.ndarray, allowed: float = UNSTRAINED) -> int | None:
        """The first dependent motion that does not follow some basic motions."""
        basic, own = self.motions.basic, self.motions.turn.T @ R
        sizes = (1 + abs(basic).sum(axis=1))[:, None] * abs(R).max(axis=0)
        broken = (abs(own - self.motions.turn.T @ (basic @ own)) > allowed * sizes).any(axis=1)
        return next(map(int, np.flatnonzero(broken)), None)

    def parts(self) -> int:
        return int(sp.csgraph.connected_components(sum(A != 0 for A in self.matrices), connection="strong")[0])

    def is_free_body(self) -> bool:
        R = self.rigid_motions()
        return not (self.supports.any() or self.strained_by(R, self.lumped.springs)) and self.broken_by(R) is None

    def stress(self) -> SolidStress:
        return SolidStress(self.mesh, *stress_materials(self.mesh, self.spec), self.translations @ self.T)
