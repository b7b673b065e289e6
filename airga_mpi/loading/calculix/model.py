"""All that rank 0 makes of a deck with CalculiX's help, before the rows are shared out."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...fem.deck.cards import Card
from ...fem.deck.constraints import dashpots as deck_dashpots
from ...fem.deck.keywords import OTHER_MATERIALS
from ...fem.deck.model import FEModel
from ...fem.deck.spin import centrifugal_loads, deck_spin
from ...fem.deck.whole import whole_mesh
from ...fem.faces import SHELLS, SOLID_SHAPES
from ...fem.job_facts import KEY_BASE
from ...fem.labels import TRANSLATIONS, Nodal
from ...fem.material import Material
from ...laws import Term
from ...notes import Note
from ...reduced_model.port_facts import PortFacts
from ..lumped import NOUN, written_joints
from ..mesh.materials import material_terms
from ..mesh.source import groups_line
from ..ports.nodal import port_facts, resolved, with_base_masses
from ..ports.places import AtRow, Base, Place, Stress, parse_place, split_name
from ..ports.reactions import CouplingsOf
from ..rotation import refuse_beside, spin_note, spin_of
from ..spec import ModelSpec
from .assembly import Assembled, Export, exports_of
from .case import deck_materials_of, with_case
from .columns import assemble
from .couplings import deck_couplings
from .hourglass import Search, may_have_hourglasses
from .inertia import base_loads, total_masses
from .kept import Exports
from .linear_solids import LinearSolids
from .playback import Playback
from .ports import DeckPorts
from .spinning import NO_STRESS, refuse_beside_rotation, refuse_other_than_solids, spin_terms
from .stress import DeckStress
from .stress_ports import StressPorts
from .structure import Structure, read_structure

NOUNS = ("Input", "Output", NOUN)
FREE_BODY_MODES = 6
AXIS = 2  # of an axisymmetric model
WITHOUT_CORIOLIS = (
    "The deck's CENTRIF stiffens and softens the part. It has no Coriolis forces, for which CalculiX needs a step with "
    "*COMPLEX FREQUENCY, CORIOLIS."
)


@dataclass
class Outline:
    """What all ranks need to know."""

    terms: list[Term]
    ports: list[list[str]]  # the inputs, the outputs and the joints, as they were written
    dashpots: list[tuple[str, float]]  # the line and the constant of each of the deck's. Their joints come last
    facts: PortFacts | None
    rigid_modes: int
    softest_spring: float
    masses: dict[str, float] | None
    description: list[str]
    digits: int  # of the matrices
    notes: list[Note] = field(default_factory=list)


@dataclass
class DeckModel:
    outline: Outline
    matrices: list[sp.csr_array]  # of the terms
    columns: list[sp.csc_array]  # of the inputs, the outputs and the joints
    labels: np.ndarray  # each row's node and true direction
    xyz: np.ndarray  # NaN where a row does not lie at its node
    stress: DeckStress
    couplings: CouplingsOf
    search: Search | None  # for hourglass motions, if it may have any

    def hold(self, rows: np.ndarray) -> None:
        """Each keeps its place, empty, so that the rows are still the export's."""
        mask = sp.diags_array(np.isin(np.arange(len(self.labels)), rows, invert=True) * 1.0, format="csr")
        self.matrices = [sp.csr_array(mask @ A @ mask) for A in self.matrices]
        self.columns = [sp.csc_array(mask @ F) for F in self.columns]


def deck_model(model: FEModel, spec: ModelSpec, reason: str, exports: Exports, *, weigh: bool) -> DeckModel:
    """Not collective. `weigh` asks for the total mass, which costs another export."""
    notes = list(model.notes)
    if spec.materials or spec.fixed or spec.free:
        model, case_notes = with_case(model, whole_mesh(model), spec)
        notes += case_notes
    structure = read_structure(model)
    if spin := spin_of(spec) or deck_spin(model, structure.steps):
        refuse_beside(spin, spec)
        refuse_other_than_solids(structure)
        notes.append(spin_note(spin))
    elif structure.steps.prestressed and any(centrifugal_loads(structure.steps.leading)):
        notes.append(Note(WITHOUT_CORIOLIS))
    if spec.rotation:
        refuse_beside_rotation(structure, spec)
    materials, solids = deck_materials_of(structure.mesh, spec), LinearSolids(structure)
    _mark_parameters(structure, materials)
    sides, ports = [spec.inputs, spec.read_at, written_joints(spec)], DeckPorts(structure)
    weights = {
        place: each for side, noun in zip(sides, NOUNS) for place, each in resolved(side, noun, ports.weights).items()
    }
    if spec.rotation and (ports.stresses or any(isinstance(place, Stress) for place in weights)):
        raise InputError(f"{model.path}: {NO_STRESS}.")
    dashpots = deck_dashpots(structure.model)
    keys = [solids.keys, *(each.keys for each in weights.values()), *(stretch.keys for _, stretch, _ in dashpots)]
    shaken = {place.direction for place in map(_place, spec.inputs) if isinstance(place, Base)}
    if structure.is_axisymmetric and shaken - {AXIS}:
        raise InputError("an axisymmetric model can be shaken only along its axis, by base:y")
    if shaken and any(isinstance(material.density, str) for _, material in materials.values()):
        raise InputError("the load of base motion would change with a density that is a parameter. Give it as a number")
    structure.shaken = bool(shaken) or len(spec.read_at) < len(spec.outputs)
    whole = assemble(structure, np.unique(np.concatenate(keys)), exports, on_base=bool(shaken))
    solids.require_small_preload(exports.run)
    export, (terms, matrices) = whole.export, _terms(structure, spec, materials, whole, solids, exports)
    if spin:
        terms, matrices = map(
            list, zip(*spin_terms(structure, spin, spec, whole, [*zip(terms, matrices)], exports.run))
        )

    varying = {name: own for name, own in materials.items() if isinstance(own[1].young, str)}
    moduli = {name: material_terms(spec, [own])[0][0].weight for name, own in varying.items()}
    playback = Playback(structure, whole.job, export, exports.machine.progress)
    stress = DeckStress(playback, moduli, refusal=NO_STRESS if spec.rotation else None)
    ready: dict[Place, np.ndarray] = {}  # the columns that no weights on nodes give
    moved: dict[Base, float] = {}
    if whole.on_base:
        bases, (loads, masses) = list(map(Base, TRANSLATIONS)), base_loads(structure, export, whole.on_base)
        whole.on_base = None
        ready, moved = dict(zip(bases, loads.T)), dict(zip(bases, masses))
    if ports.stresses:
        found = StressPorts(stress, export, ports.stresses)
        floors = resolved(sides[1], NOUNS[1], found.weigh)
        weights, ready = weights | floors, ready | found.columns()
    columns = [[_column(whole, port, noun, weights, ready) for port in side] for side, noun in zip(sides, NOUNS)]
    moving = []
    for card, stretch, constant in dashpots:
        if (column := whole.column(stretch)).any():
            moving.append((card, stretch, constant))
            columns[2].append(column)
    search, size = None, len(export.labels)
    if may_have_hourglasses({block.type for block in structure.model.elements}, size):
        names = [*sides[0], *sides[1], *sides[2], *(f"of the dashpot at {card.where()}" for card, _, _ in moving)]
        search = Search(export.K, export.M, dict(zip(names, (c for side in columns for c in side))))
    notes += [*structure.notes, *map(Note.warning, export.warnings)]

    facts = _facts(structure, sides, weights, export, len(moving))
    outline = Outline(
        terms,
        sides,
        [(card.where(), constant) for card, _, constant in moving],
        with_base_masses(facts, spec.inputs, moved),
        _rigid_modes(structure, export),
        softest_spring(model),
        _masses(structure, exports) if weigh and not spec.parameters else None,
        _description(model, structure, reason, exports),
        exports.digits,
        notes,
    )
    blocks = [sp.csc_array(np.reshape(side, (len(side), size)).T) for side in columns]
    stretches = [stretch for _, stretch, _ in moving]
    loaded: list[Place | Nodal] = [*map(_place, sides[0] + sides[2]), *stretches]
    couplings = partial(deck_couplings, structure, whole, loaded, weights, exports.run)
    xyz = _positions(structure, export.labels)
    return DeckModel(outline, matrices, blocks, export.labels, xyz, stress, couplings, search)


def _place(port: str) -> Place:
    return parse_place(split_name(port)[1])


def _mark_parameters(structure: Structure, materials: dict[str, tuple[str, Material]]) -> None:
    """Our own Hooke's law cannot be used where the modulus is a parameter."""
    for name, (_, material) in materials.items():
        for block, table in zip(structure.mesh.cells, structure.geometry.constants):
            if isinstance(material.young, str):
                table[np.isin(block.numbers, structure.mesh.made_of[name]), 0] = np.nan


def _column(
    whole: Assembled, port: str, noun: str, weights: dict[Place, Nodal], ready: dict[Place, np.ndarray]
) -> np.ndarray:
    match place := _place(port):
        case _ if place in ready:
            column = ready[place]
        case AtRow(number):
            if not 1 <= number <= (size := len(whole.export.keys)):
                raise InputError(f"{noun} port '{port}': the rows are numbered from 1 to {size}.")
            column = np.eye(1, size, number - 1)[0]
        case _:
            column = whole.column(weights[place])
    if not column.any():
        raise InputError(f"{noun} port '{port}': it is fixed, so it cannot move.")
    return column


def _facts(
    structure: Structure, sides: list[list[str]], weights: dict[Place, Nodal], export: Export, dashpots: int
) -> PortFacts | None:
    def of(place: Place) -> Nodal:
        if isinstance(place, AtRow):
            return Nodal(export.labels[[place.number - 1]] @ [KEY_BASE, 1], np.ones(1))
        turns = np.isin(weights[place].keys // KEY_BASE, list(structure.turns_with.values()))
        return weights[place]._replace(keys=weights[place].keys + 3 * turns)

    facts = port_facts(sides[0], sides[1], sides[2], of)
    return facts and facts._replace(motion=np.pad(facts.motion, ((0, dashpots), (0, 0))))  # a dashpot has no mass


def _terms(
    structure: Structure,
    spec: ModelSpec,
    materials: dict[str, tuple[str, Material]],
    whole: Assembled,
    solids: LinearSolids,
    exports: Exports,
) -> tuple[list[Term], list[sp.csr_array]]:
    """A term of some materials is an export in which all the others are negligible."""
    model, steps = structure.model, structure.steps
    # The springs and the point masses go with the materials that have nothing of their own.
    names = [*structure.mesh.made_of, *([""] if model.having("SPRING", "MASS") or not structure.mesh.made_of else [])]
    terms, places = material_terms(spec, [materials.get(name, (name, Material())) for name in names])
    odd = model.having(*OTHER_MATERIALS, "CONTACTPAIR", "GAP", "MATRIXASSEMBLE")
    if len(terms) > 2 and (steps.earlier or steps.prestressed or odd):
        what = f"{odd[0].title} ({odd[0].where()})" if odd else "a prestress"
        raise InputError(f"with {what}, K cannot be split by materials. Give one damping law for the whole deck")
    members = [
        [name for name, own in zip(names, places) if own[int(term.role == "mass")] == place]
        for place, term in enumerate(terms)
    ]
    jobs = [
        replace(whole.job, heavy=own) if term.role == "mass" else replace(whole.job, stiff=own)
        for term, own in zip(terms, members)
        if own != names
    ]
    matrices, parts = [], exports_of(structure, jobs, exports)
    for term, own in zip(terms, members):
        export = whole.export if own == names else next(parts)
        matrices.append(solids.corrected(export.M if term.role == "mass" else export.K, term.role, own, whole))
    return terms, matrices


def _rigid_modes(structure: Structure, export: Export) -> int:
    """Six for one body of solids or shells that nothing holds. Anything else is left to --rigid-modes."""
    steps, kinds = structure.steps, {block.kind for block in structure.mesh.cells} - {"MASS"}
    holding = structure.model.having("EQUATION", "MPC", "CONTACTPAIR", "MATRIXASSEMBLE")
    if amid := structure.model.amid:  # the equation of a node that we added holds nothing else
        holding = [card for card in holding if int(card.words(1)[0]) not in amid]
    if steps.earlier or steps.prestressed or structure.held or holding:
        return 0
    filled = export.K.diagonal() > 0
    one_body = sp.csgraph.connected_components(export.K[filled][:, filled], directed=False)[0] == 1
    return FREE_BODY_MODES if one_body and kinds <= {*SOLID_SHAPES, *SHELLS} else 0


def _masses(structure: Structure, exports: Exports) -> dict[str, float] | None:
    try:
        masses = total_masses(structure, exports.run)
    except InputError:  # the model's own export has shown that the deck is sound
        return None
    return {axis: float(mass) for axis, mass in zip("xyz", masses) if mass}


def _positions(structure: Structure, labels: np.ndarray) -> np.ndarray:
    mesh = structure.mesh
    index = np.searchsorted(mesh.numbers, labels[:, 0]) % len(mesh.numbers)
    solid = all(block.kind in SOLID_SHAPES or block.is_lumped for block in mesh.cells)
    return np.where((solid & (mesh.numbers[index] == labels[:, 0]))[:, None], mesh.xyz[index], np.nan)


def _description(model: FEModel, structure: Structure, reason: str, exports: Exports) -> list[str]:
    mesh, counts, bare = structure.mesh, Counter[str](), model.bare()
    for block in model.elements:
        counts += Counter({block.type: len(np.setdiff1d(block.numbers, bare))})
    elements = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    sides = " × ".join(f"{side:.4g}" for side in np.ptp(model.xyz, axis=0))
    prestress = ", with the deck's prestress" if structure.steps.prestressed else ""
    source = "Assembled by CalculiX" if exports.made else "Assembled by CalculiX in an earlier run"
    return [
        f"Deck {model.path}: {elements} elements, {len(model.numbers):,} nodes, {sides} in size",
        f"{source}{prestress}, because of {reason}",
        *groups_line(mesh),
    ]


def softest_spring(model: FEModel) -> float:
    """The least constant of a spring, which may look like K's rounding. It is 0 where unknown, as under a spin."""
    spins = any("CENTRIF" in line.upper() for card in model.having("DLOAD") for line in card.lines)
    if spins or model.having("MATRIXASSEMBLE", "USERELEMENT"):
        return 0.0
    return min(map(_constant, model.having("SPRING")), default=math.inf)


def _constant(card: Card) -> float:
    if "NONLINEAR" in card.options or not card.lines:
        return 0.0
    return abs(card.numbers(len(card.lines) - 1)[0])
