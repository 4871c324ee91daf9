"""Reading the logs of a batch, which are rows of one array. `kernels/log.h` and `lines.h` do the same."""

from typing import Any

import numpy as np

from gpu_sali.observers.base import Line
from gpu_sali.systems.model import Floats

#: Newton's steps on a line's power, and the share of a bin under which one is the last: see `lines.h`.
_FEWEST_STEPS = 2
_MOST_STEPS = 8
_LAST_STEP = 1e-3
#: A line under this many roundings of the signal is none.
_ROUNDINGS = 8


def recall(ring: Floats, at: Floats, held: Floats, back: Any) -> Floats:
    """From rings as (orbit, point, number), the points so far `back` from the last; NaN past the first."""
    places = np.nan_to_num(at[:, None] - 1 - back).astype(np.int64) % ring.shape[1]
    found = np.take_along_axis(ring, places[..., None], axis=1)
    return np.where(((back >= 0) & (back < held[:, None]))[..., None], found, np.nan)


def strongest_line(part: Floats, line: Line) -> Floats:
    """For each row of samples, the line's angle from one sample to the next."""
    rows = (
        part[:, line.first * line.width :][:, : line.length * line.width]
        .reshape(len(part), line.length, -1)
        .astype(float)
    )
    rows[:, 0] = 0
    signal, *slopes = np.moveaxis(rows[..., ::2] + 1j * rows[..., 1::2] if line.paired else rows, 2, 0)
    times = np.arange(line.length) - line.length / 2
    window = 1 + np.cos(2 * np.pi * times / line.length)
    mean = (signal * window).sum(axis=1, keepdims=True) / line.length
    signal = (signal - mean) * window
    size = line.padded
    power = np.abs(np.fft.fft(signal, size)) ** 2
    bins = np.arange(1, size if line.paired else size // 2 + 1)
    peak = bins[(np.roll(power, 1, 1) + power + np.roll(power, -1, 1))[:, bins].argmax(axis=1)]
    low, top, high = np.log(np.take_along_axis(power, (peak[:, None] + [-1, 0, 1]) % size, 1).T + 1e-300)
    shift = np.where(low + high < 2 * top, np.clip((high - low) / (2 * (2 * top - low - high)), -1, 1), 0)
    angle = 2 * np.pi * (peak + shift) / size
    half_bin = np.pi / line.length
    is_going = np.ones(len(angle), bool)
    for taken in range(1, _MOST_STEPS + 1):
        turns = np.exp(-1j * angle[:, None] * times)
        a, b, c = ((signal * turns * times**n).sum(axis=1) for n in range(3))
        rise = (a.conj() * b).imag
        bend = (a.conj() * c).real - np.abs(b) ** 2
        change = np.where(bend > 0, np.clip(rise / bend, -half_bin, half_bin), np.copysign(half_bin, rise))
        angle = np.where(is_going, angle + change, angle)
        is_going &= (taken < _FEWEST_STEPS) | (np.abs(change) > _LAST_STEP * 2 * half_bin)
        if not is_going.any():
            break
    true = ((slopes[0] * window * turns).sum(axis=1) / a).imag if slopes else 0
    angle = angle + 2 * np.pi * np.round((true - angle) / (2 * np.pi))
    return np.where(
        np.abs(a) > _ROUNDINGS * np.finfo(part.dtype).eps * line.length * np.abs(mean[:, 0]), angle, np.nan
    )
