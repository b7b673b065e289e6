"""What a run saves so that another can go on from it: with any number of ranks, and to another tolerance or band."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..distributed.ranks import on_root
from ..errors import InputError
from ..reduced.result import Result, modes_arrays, modes_from, reading, strict
from ..reduction.arnoldi import Step
from ..reduction.bounded import Bounded
from ..reduction.paper import Outer
from ..storage.basis_file import Layout, read_layout
from ..storage.folder import BASIS, CHECKPOINT, RECORD, draft_of, publish
from ..system.basis_io import read_basis, write_basis
from ..system.fingerprint import difference, fingerprint
from ..system.system import System
from .reduce import Reduction


def _state(run: Reduction, *, finished: bool) -> dict[str, Any]:
    """The bounded method goes on from its last step, the paper's from the start of its last outer iteration."""
    driver = run.driver
    arrays: dict[str, Any] = {}
    state: dict[str, Any] = {"method": run.settings.method, "fingerprint": fingerprint(run.system)}
    state["repaired_rigid_modes"] = run.system.repaired_modes
    state |= {"counts": asdict(run.pencil.counts), "history": run.history, "stability": run.stability}
    if isinstance(driver, Bounded):
        state |= {"point": driver.point, "steps": [(step.point, step.parent) for step in driver.arnoldi.steps]}
        for index, step in enumerate(driver.arnoldi.steps):
            arrays |= {f"solution{index}": step.solution, f"block{index}": step.block}
    else:
        state |= {
            "point": sorted(driver.points)[0],
            "points": driver.points,
            "outers": list(map(asdict, driver.history)),
        }
        if last := driver.models.last:
            arrays = modes_arrays(last)
    return arrays | {"state": json.dumps(strict(state))} | ({"lift": run.lift} if finished else {})


def save_checkpoint(run: Reduction, folder: Path) -> None:
    """Replace the folder's checkpoint, whole or not at all.

    Collective.
    """
    V = run.driver.arnoldi.basis.V
    with run.clock("checkpoint"):
        V = V if isinstance(run.driver, Bounded) else V[:, :0]
        write_basis(draft_of(folder / CHECKPOINT), run.system, V, _state(run, finished=False))
        on_root(run.comm, lambda: publish(folder, {}, drafted=[CHECKPOINT]))


def draft_basis(run: Reduction, folder: Path) -> None:
    """Write a finished run's basis, for the result to adopt.

    Collective.
    """
    write_basis(draft_of(folder / BASIS), run.system, run.driver.arnoldi.basis.V, _state(run, finished=True))


@dataclass
class Saved:
    """A checkpoint, or a finished run's basis, that belongs to the model at hand."""

    path: Path
    layout: Layout
    state: dict[str, Any]

    def restore(self, run: Reduction) -> str:
        """Put a run that has not yet taken a step where the saved one was. Returns what to tell the user.

        Collective.
        """
        driver, small, state = run.driver, self.layout.small, self.state
        run.history, run.earlier = state["history"], state["counts"]
        if isinstance(driver, Bounded):
            driver.basis.adopt(read_basis(self.path, self.layout, run.system))
            for index, (point, parent) in enumerate(state["steps"]):
                driver.arnoldi.steps.append(Step(point, parent, small[f"solution{index}"], small[f"block{index}"]))
            return f"Going on from {self.path}, with {driver.basis.size} basis vectors"
        run.stability = state["stability"]
        driver.points, driver.history = state["points"], [Outer(**outer) for outer in state["outers"]]
        if driver.history:
            driver.models.last = modes_from(small)
        return f"Going on from {self.path}, after {len(driver.history)} outer iterations"


def find_saved(folder: Path, system: System, method: str) -> Saved | None:
    """What the folder holds to go on from. Work on another model is refused, so that it is not overwritten.

    Collective.
    """
    own = fingerprint(system)

    def check(path: Path, saved: dict[str, Any]) -> None:
        if part := difference(own, saved["fingerprint"]):
            raise InputError(f"{path} is of another model: it differs in {part}. Use --overwrite to start afresh")
        if (count := saved.get("repaired_rigid_modes", 0)) > system.repaired_modes:
            raise InputError(f"{path} was made with --rigid-modes {count}. Give that, or --overwrite to start afresh")

    def find() -> Saved | None:
        for path in (folder / CHECKPOINT, folder / BASIS):
            if path.is_file():
                layout = read_layout(path)
                with reading(path):
                    state = json.loads(layout.small["state"])
                    check(path, state)
                if state["method"] != method:
                    raise InputError(f"{path} was made by --method {state['method']}. Use --overwrite to start afresh")
                return Saved(path, layout, state)
        if (folder / RECORD).is_file():
            check(folder / RECORD, Result.load(folder).record)
        return None

    return on_root(system.comm, find)
