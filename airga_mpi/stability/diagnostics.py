"""The figures and verdicts of `--stability`: Theorems 1 and 2 of the paper, before and after the Galerkin closure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..distributed.ranks import on_root
from ..reduction.arnoldi import Arnoldi, Step
from .perturbation import Frame, Perturbation, closure
from .survey import Survey

HOLDS, FAILS, NOT_SHOWN = "holds", "fails", "not shown"
ORTHOGONAL = 1e-6  # the largest cosine that passes for zero
WORST_CONDITION = 1e8  # of X: beyond it Z is not known well enough
LARGE = 1e-2  # of ‖K‖: a perturbation beyond this makes another model
ESTIMATES = [
    "stiffness_norm",
    "z_relative",
    "z_relative_closed",
    "inverse_hinf_upper",
    "inverse_hinf_band_upper",
    "theorem1_bound",
    "kappa",
    "kappa_without_factor",
]


def _below_one(lower: float, upper: float) -> str:
    return HOLDS if upper < 1 else FAILS if lower >= 1 else NOT_SHOWN


def _entry(frame: Frame, steps: Sequence[Step], survey: Survey, whole_blocks: bool) -> dict[str, Any]:
    solved, closed = Perturbation(frame, steps), Perturbation(frame, closure(frame, steps, whole_blocks=whole_blocks))
    entry: dict[str, Any] = {"columns": solved.X.shape[1]} | solved.figures() | solved.cosines()
    entry |= {f"{name}_closed": value for name, value in closed.figures().items()}
    lower, upper = survey.inverse_in_band if survey.over_band and survey.inverse_in_band else survey.inverse

    # A direct solver's η is rounding, which points anywhere.
    s = max(step.point for step in steps)
    noise = 100 * ((1 + frame.beta * s) * survey.stiffness_norm + s * (s + frame.alpha) * survey.mass_norm)
    galerkin, *others = solved.cosines(noise).values()
    conditions = {
        "a": HOLDS if galerkin <= ORTHOGONAL else FAILS,
        "b": HOLDS if max(others) <= ORTHOGONAL else FAILS,
        "c": _below_one(*survey.inverse),
    }
    if survey.inverse_in_band:
        conditions["c_band"] = _below_one(*survey.inverse_in_band)
    for suffix in ("", "_closed"):
        known, z = entry[f"condition{suffix}"] < WORST_CONDITION, float(entry[f"z_norm{suffix}"])
        if suffix:
            orthogonal = max(closed.cosines(noise).values()) <= ORTHOGONAL
            conditions["b_closed"] = HOLDS if known and orthogonal else NOT_SHOWN
        conditions[f"d{suffix}"] = _below_one(z, z) if known else NOT_SHOWN
        conditions[f"unit_free{suffix}"] = _below_one(z * float(lower), z * float(upper)) if known else NOT_SHOWN
        entry[f"z_relative{suffix}"] = z / (survey.stiffness_norm or np.nan)

    gain = survey.input_gain * survey.output_gain
    kappa = gain / survey.response_norm * survey.stiffness_norm if 0 < survey.response_norm < np.inf else None
    band_lower, band_upper = survey.inverse_in_band or (None, None)
    verdict = NOT_SHOWN
    if conditions["b_closed"] == conditions["unit_free_closed"] == HOLDS:
        verdict = "stable"
    elif conditions["unit_free_closed"] == FAILS and entry["z_relative_closed"] > LARGE:
        verdict = "unstable"
    return entry | {
        "stiffness_norm": survey.stiffness_norm,
        "inverse_hinf_lower": survey.inverse[0],
        "inverse_hinf_upper": survey.inverse[1],
        "inverse_hinf_band_lower": band_lower,
        "inverse_hinf_band_upper": band_upper,
        "norms_over": "band" if survey.over_band else "whole axis",
        "theorem1_bound": gain * z / (1 - upper * z) if conditions["unit_free_closed"] == HOLDS else None,
        "kappa": kappa / (1 - upper) if kappa and upper < 1 else None,
        "kappa_without_factor": kappa,
        "estimates": ESTIMATES,
        "conditions": conditions,
        "verdict": verdict,
    }


def diagnose(arnoldi: Arnoldi, sizes: Sequence[int], survey: Survey, *, whole_blocks: bool) -> list[dict[str, Any]]:
    """One entry for each size that the basis has had. `whole_blocks` says that it came from global Arnoldi.

    Collective. It makes one pass over the basis, and the rest is small work on rank 0.
    """
    frame = Frame.of(arnoldi)

    def entry(size: int) -> dict[str, Any]:
        steps = [step for step in arnoldi.steps if len(step.block) <= size and step.block.shape[1]]
        if not steps or len(steps[-1].block) != size:  # extended by residuals, or cut inside a block
            return {"basis_size": size, "verdict": "not applicable"}
        return {"basis_size": size} | _entry(frame, steps, survey, whole_blocks)

    return on_root(arnoldi.system.comm, lambda: list(map(entry, sizes)))
