"""A search without derivatives that asks for its points in rounds, to be scored side by side.

It scans each axis in long strides, which carries it from a poor start and off the plateau that a
vanishing variance makes. It then fits quadratics to ever smaller stencils about the best point, and
tries their minima. A wide stencil sees through noise, and a failed point is only a gap in the fit.
It ends when a further scan finds nothing better.

scipy's searches take one point at a time, but for differential evolution, which needs several
times as many.
"""

from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from assimilo_core.arrays import Floats

STRIDES = (1, 2, 4, 6, 8, 10, 12)
FIRST_RADIUS, LAST_RADIUS = 0.5, 0.004
# In radii: how far from its stencil a quadratic is tried.
TRUSTS = (0.5, 1, 2, 4)
SCATTERED_PER_AXIS = 16


class Stage(NamedTuple):
    """What the last round was. With the points and their losses, it is all of a search's state."""

    kind: Literal["start", "first_scan", "scatter", "stencil", "steps", "scan"] = "start"
    centre: int = 0
    """The point that was best when the round, or the stencil before it, was laid out."""
    radius: float = FIRST_RADIUS


def next_round(
    stage: Stage, points: Floats, losses: Floats, box: Floats, tolerance: float
) -> tuple[Stage, Floats] | None:
    """The next (count, axes) points within the (2, axes) `box`, or None at the end.

    `points` begin with the start. A failed one has an infinite loss. A gain of up to `tolerance`
    counts as none.
    """
    if stage.kind == "start":
        return Stage("first_scan"), np.vstack([points[0], _scan(points[0], box)])
    best = int(losses.argmin())
    if losses[best] == np.inf:
        return None if stage.kind == "scatter" else (Stage("scatter"), _scatter(box))
    gained = losses[stage.centre] - losses[best] > tolerance
    radius = FIRST_RADIUS
    if stage.kind == "stencil":
        return stage._replace(kind="steps"), _steps(stage, points, losses, box)
    if stage.kind == "scan" and not gained:
        return None
    if stage.kind == "steps":
        moved = float(np.abs(points[best] - points[stage.centre]).max()) if gained else 0.0
        radius = min(max(moved / 2, stage.radius / 4), 1.0)
        if radius < LAST_RADIUS:
            return Stage("scan", best), _scan(points[best], box)
    return Stage("stencil", best, radius), _stencil(points[best], radius, box)


def _scan(centre: Floats, box: Floats) -> Floats:
    moves = [
        sign * stride * axis
        for stride in STRIDES
        for axis in np.eye(len(centre))
        for sign in (1, -1)
    ]
    return np.asarray(np.clip(centre + moves, *box))


def _scatter(box: Floats) -> Floats:
    axes = box.shape[1]
    return np.random.default_rng(0).uniform(box[0], box[1], (SCATTERED_PER_AXIS * axes, axes))


def _stencil(centre: Floats, radius: float, box: Floats) -> Floats:
    """With the centre, just enough points to fix a quadratic. Near a bound they lean inward."""
    inward = np.where(box[1] - centre >= centre - box[0], radius, -radius)
    room = np.minimum(box[1] - centre, centre - box[0])
    first, second = np.diag(inward), np.diag(np.where(room > radius / 4, -inward, inward / 2))
    corners = [one + other for one, other in combinations(first, 2)]
    return np.asarray(np.clip(centre + np.vstack([first, second, *corners]), *box))


def _steps(stage: Stage, points: Floats, losses: Floats, box: Floats) -> Floats:
    from scipy.optimize import minimize

    centre, axes = points[stage.centre], box.shape[1]
    offsets = (points - centre) / stage.radius
    near = np.isfinite(losses) & (np.abs(offsets).max(axis=1) < 1.1)
    offsets, rises = offsets[near], losses[near] - losses[stage.centre]
    rows, columns = np.triu_indices(axes)
    terms = np.hstack([offsets, offsets[:, rows] * offsets[:, columns]])
    fitted = np.linalg.lstsq(terms, rises / (np.abs(rises).max() or 1))[0]
    slope, curvature = fitted[:axes], np.zeros((axes, axes))
    curvature[rows, columns] = fitted[axes:]
    curvature += curvature.T

    def quadratic(step: Floats) -> tuple[float, Floats]:
        return float(slope @ step + step @ curvature @ step / 2), slope + curvature @ step

    steps = [
        minimize(
            quadratic,
            np.zeros(axes),
            jac=True,
            method="L-BFGS-B",
            bounds=np.clip((box - centre) / stage.radius, -trust, trust).T,
            options={"ftol": 1e-15, "gtol": 1e-12},
        ).x
        for trust in TRUSTS
    ]
    return np.asarray(centre + stage.radius * np.array(steps))
