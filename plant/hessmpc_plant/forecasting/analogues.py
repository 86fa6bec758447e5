"""The next minutes, as they went on from the past moments that were most like this one."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.forecasting.history import History
from hessmpc_plant.units import Array

SAMPLE_S = 10
MINUTE = 60 // SAMPLE_S
BEHIND = 62 * MINUTE
"""Samples that describe a moment."""
AHEAD = 5 * MINUTE
"""Samples kept of what came next. Beyond them, a future stays at its last value."""
FUTURES = 64
CALM_FUTURES, CALM_SHARE = 8, 0.06
"""So few will do at night, and where all stay within this share of the rating of each other."""
KEPT_MOMENTS = 20_000
"""About four weeks of daylight minutes."""
DARK_SHARE = 0.005
DIM_SHARE = 0.02
"""Keeps the ratio of two powers near 1 at dawn and dusk."""
FLAT_SHARE = 1e-4
"""PV that has not moved for an hour, as behind a limit, is like no moment of a real sky."""
FOREIGN_DISTANCE = 0.01
"""Added for a moment of the shipped library, so that the plant's own come first."""
LIBRARY = Path(__file__).with_name("library.npz")
WEIGHTS = np.array([1.0, 1, 1, 0.5, 1, 1, 1, 1, 0.5, 0.5])


def traits(windows: Array) -> Array:
    """What makes moments alike. Each row is the hour before one, in shares of the rating."""
    now, quarter, minutes = (
        windows[:, -1],
        windows[:, -15 * MINUTE :],
        windows[:, MINUTE - 1 :: MINUTE],
    )
    # Second differences see clouds, and not the sun's steady rise and fall.
    bends = np.abs(minutes[:, 2:] - 2 * minutes[:, 1:-1] + minutes[:, :-2])
    found = np.array(
        [
            now,
            now - quarter.min(axis=1),
            quarter.max(axis=1) - now,
            windows.max(axis=1) - now,
            bends[:, -3:].sum(axis=1) / 3,
            bends[:, -15:].sum(axis=1) / 15,
            bends.sum(axis=1) / 60,
            3 * (now - windows[:, -2]),
            now - minutes[:, -2],
            now - minutes[:, -6],
        ]
    ).T
    # The root tells calm skies apart as finely as wild ones.
    return np.asarray(np.copysign(np.sqrt(np.abs(found)), found) * WEIGHTS)


def moments(shares: Array, stride: int) -> tuple[Array, Array]:
    """The traits of every `stride`th daylight moment with no gap, and the changes after it."""
    firsts = stride * np.flatnonzero(shares[BEHIND - 1 : -AHEAD : stride] > DARK_SHARE)
    windows = shares[firsts[:, None] + np.arange(BEHIND + AHEAD)]
    if np.isnan(shares.sum()):
        windows = windows[~np.isnan(windows.sum(axis=1))]
    return traits(windows[:, :BEHIND]), windows[:, BEHIND:] - windows[:, BEHIND - 1 : BEHIND]


@functools.cache
def _library() -> tuple[Array, Array]:
    with np.load(LIBRARY) as file:
        return file["traits"].astype(np.float32), file["changes"].cumsum(axis=1) / np.float32(2000)


class Analogues:
    """Learns each minute of a history once, as the history grows."""

    def __init__(self, rated_kw: float) -> None:
        self._rated_kw = rated_kw
        shipped, changes = _library()
        self._shipped = self._count = len(shipped)
        self._traits = np.zeros((self._shipped + KEPT_MOMENTS, shipped.shape[1]), np.float32)
        self._changes = np.zeros((len(self._traits), AHEAD), np.float32)
        self._squares = np.zeros(len(self._traits), np.float32)
        self._traits[: self._shipped], self._changes[: self._shipped] = shipped, changes
        self._squares[: self._shipped] = np.square(shipped).sum(axis=1) + FOREIGN_DISTANCE
        self._learnt = self._next_s = 0

    def pv_changes_kw(self, history: History) -> Array:
        """A row for each future: PV in each sample after the history's end, less its last value."""
        self._learn(history)
        window = history.last(history.pv_kw, SAMPLE_S, BEHIND) / self._rated_kw
        if window[-1] <= DARK_SHARE or np.ptp(window) < FLAT_SHARE:
            return np.zeros((CALM_FUTURES, AHEAD))
        now = traits(window[None])[0].astype(np.float32)
        distances = self._squares[: self._count] - self._traits[: self._count] @ (2 * now)
        nearest = np.sort(np.argpartition(distances, FUTURES)[:FUTURES])
        # A cloud takes a share of the light, so a fall is scaled to the present power.
        scale = (window[-1] + DIM_SHARE) / (np.square(self._traits[nearest, :1]) + DIM_SHARE)
        changes = self._changes[nearest]
        changes = np.where(changes < 0, changes * scale, changes)
        if (changes.max(axis=0) - changes.min(axis=0)).max() < CALM_SHARE:
            order = np.argsort(changes[:, -1], kind="stable")
            changes = changes[order[:: (FUTURES - 1) // (CALM_FUTURES - 1)]]
        return np.asarray(changes.astype(float) * self._rated_kw)

    def _learn(self, history: History) -> None:
        """Moments lie one step past each whole minute, as the present does when a block begins."""
        first_s = max(history.start_s + BEHIND * SAMPLE_S, min(self._next_s, history.end_s))
        first_s += (max(history.step_s, SAMPLE_S) - first_s) % 60
        begin_s = first_s - BEHIND * SAMPLE_S
        count = (history.end_s - begin_s) // SAMPLE_S
        if count < BEHIND + AHEAD:
            return
        self._next_s = first_s + 60 * ((count - BEHIND - AHEAD) // MINUTE + 1)
        shares = history.span(history.pv_kw, begin_s, SAMPLE_S, count) / self._rated_kw
        if not (shares[BEHIND - 1 :] > DARK_SHARE).any():
            return
        found, changes = (part[-KEPT_MOMENTS:] for part in moments(shares, MINUTE))
        rows = self._shipped + (self._learnt + np.arange(len(found))) % KEPT_MOMENTS
        self._traits[rows], self._changes[rows] = found, changes
        self._squares[rows] = np.square(self._traits[rows]).sum(axis=1)
        self._learnt += len(found)
        self._count = self._shipped + min(self._learnt, KEPT_MOMENTS)


def load_changes_kw(history: History, futures: int) -> Array:
    """The same for the load: how it went on from moments spread over the last hour."""
    window = history.last(history.load_kw, SAMPLE_S, BEHIND)
    picked = window[_spread(max(history.step_s // SAMPLE_S, 1), futures)]
    return picked[:, 1:] - picked[:, :1]


@functools.cache
def _spread(stride: int, futures: int) -> NDArray[np.int_]:
    """For each future, the place in the last hour of its moment and of the samples after it."""
    ends = stride * np.linspace(1, (BEHIND - AHEAD) // stride, futures).astype(int) - 1
    return np.asarray(ends[:, None] + (BEHIND - AHEAD) % stride + np.arange(AHEAD + 1))
