"""Outputs in pyMOR's form, y = Cp·x + Cv·x' + D·u, or in that of MATLAB's mechss, y = F·x + G·x' + D·u."""

from pathlib import Path

from ...errors import InputError
from ...notes import Note
from ..formats.stored import Stored
from .finder import Finder


def displacement_outputs(finder: Finder, home: Path, n: int, C: Stored | None) -> Stored | None:
    """`C`, or else the outputs under another name. Those that read velocities are refused.

    Collective.
    """

    def rows(role: str) -> Stored | None:
        """The matrix with a role, if it has the shape of outputs. A square Cv is damping, and a 1×1 Cp a constant."""
        stored = finder.beside(home, role)
        shape = stored and stored.shape
        return None if shape and (n not in shape or shape == (n, n)) else stored

    positions, velocities = C or rows("Cp"), rows("Cv")
    if positions is None and velocities is None:
        F, G = rows("F"), rows("G")
        # Alone, or as columns, these are more often loads.
        if F and G and F.shape and F.shape == G.shape and F.shape[1] == n:
            positions, velocities = F, G
    if velocities and not finder.is_zero(finder.take(velocities)):
        raise InputError(
            f"{velocities.origin} makes the outputs depend on velocities, but they must be displacements. Name the "
            "matrix to use with --output-matrix; `airga simulate --quantity velocity` gives its outputs' velocities."
        )
    return positions


def left_out(finder: Finder, home: Path, n: int, ports: tuple[int, int], found: bool) -> list[Note]:
    """Warnings on what K's file may add to the outputs. `ports` counts those and the inputs.

    Collective. Unless outputs were `found`, the inputs stand in for them.
    """
    notes = []
    for name, stored in finder.spare(home).items():
        if stored.shape is None or finder.is_zero(stored):
            continue
        if name.rpartition(".")[2] == "D" and stored.shape == ports != (n, n):
            notes.append(Note.warning(f"{stored.origin} seems to be a feedthrough, which is left out of the outputs."))
        elif not found and stored.shape[0] < n == stored.shape[1]:
            notes.append(
                Note.warning(
                    f"the outputs are the inputs, though {stored.origin} has the shape of an output matrix. "
                    "If it is one, name it with --output-matrix."
                )
            )
    return notes
