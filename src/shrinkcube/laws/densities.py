"""A continuous law that is known by its log density alone, and how far into its tails that can be trusted."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import DEEPEST, DEPTH, Array, Continuous

_FARTHEST = 690.0
# A value this near an end of the support, as a share of that end, has too few digits left to give a density.
_NEAREST = 1e-9
# Up to this depth the density may rise and fall. Beyond, a rise is an error of arithmetic.
_BULK_DEPTH = 30.0


@dataclass(frozen=True)
class Tail:
    """How the log density falls along one side of its peak, as far as it can be trusted."""

    distances: Array
    depths: Array

    @classmethod
    def from_points(cls, distances: Array, depths: Array, log_pdf: Array) -> "Tail":
        """The tail through points that run outward from the peak, where the law's own formula gave `log_pdf`."""
        start = np.flatnonzero(depths < _BULK_DEPTH)[-1]
        falling = np.isfinite(depths[start + 1 :]) & (np.diff(depths[start:]) > 0)
        end = start + 1 + np.logical_and.accumulate(falling).sum()
        if end < len(depths) and log_pdf[end - 1] > -800:
            # The logarithm of a density that underflows is noise before it is infinite.
            end = max(start + 1, np.flatnonzero(log_pdf[:end] > -DEPTH)[-1] + 1)
        last_crossing = np.minimum.accumulate(depths[end - 1 :: -1])[::-1]
        kept = np.diff(last_crossing, append=np.inf) > 0
        return cls(distances[:end][kept], last_crossing[kept])

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator  # slow to import, and few runs need it

        return PchipInterpolator(np.arcsinh(np.sqrt(self.depths)), self.distances)

    def distance_at(self, depth: Array) -> Array:
        if len(self.depths) < 2:
            return np.full(np.shape(depth), self.distances[-1])
        return self._curve(np.arcsinh(np.sqrt(np.minimum(depth, self.depths[-1]))))


class Density(Continuous):
    """The law of shift + scale × x, where x lies from `low` to `high` and has the density `log_pdf`.

    The coordinate stretches the support over the whole line, so that a power law falls linearly in it. Only the
    two values in `middle`, which should lie in the bulk, come from elsewhere: the density decides the tails.
    """

    normalised = False

    def __init__(
        self, low: float, high: float, middle: Array, shift: float = 0.0, scale: float = 1.0
    ) -> None:
        self.low, self.high, self.middle, self.shift, self.scale = low, high, middle, shift, scale

    @abstractmethod
    def log_pdf(self, x: Array) -> Array: ...

    def _to_line(self, x: Array) -> Array:
        if np.isfinite(self.low) or np.isfinite(self.high):
            above = np.log(x - self.low) if np.isfinite(self.low) else 0.0
            return above - (np.log(self.high - x) if np.isfinite(self.high) else 0.0)  # type: ignore[return-value]
        return np.arcsinh((x - self.middle.mean()) / np.ptp(self.middle))

    def _from_line(self, t: Array) -> Array:
        if np.isfinite(width := self.high - self.low):
            return np.where(t < 0, self.low + width * expit(t), self.high - width * expit(-t))
        if np.isfinite(self.low) or np.isfinite(self.high):
            return self.low + np.exp(t) if np.isfinite(self.low) else self.high - np.exp(-t)
        return self.middle.mean() + np.ptp(self.middle) * np.sinh(t)

    def _log_slope(self, t: Array) -> Array:
        """The logarithm of dx/dt."""
        if np.isfinite(width := self.high - self.low):
            return np.log(width) + log_expit(t) + log_expit(-t)
        if np.isfinite(self.low) or np.isfinite(self.high):
            return t if np.isfinite(self.low) else -t
        return np.log(np.ptp(self.middle) / 2) + np.logaddexp(t, -t)

    def _as_rounded(self, t: Array) -> tuple[Array, Array]:
        """The t of the double nearest to t's value, and the log density there."""
        x = self._from_line(t)
        t = self._to_line(x)
        found = self.log_pdf(x) + self._log_slope(t)
        return t, np.where(found < np.inf, found, -np.inf)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Where rounding stops the approach to each end, and the power by which the density goes on from there."""
        stops, powers = np.array([-np.inf, np.inf]), np.zeros(2)
        for side, (end, inward) in enumerate(((self.low, 1), (self.high, -1))):
            if end and np.isfinite(end):
                near = self._to_line(end + inward * abs(end) * _NEAREST * np.array([1, 4]))
                t, found = self._as_rounded(near)
                stops[side] = t[0]
                powers[side] = np.nan_to_num(np.diff(found) / np.diff(t), posinf=0, neginf=0)[0]
        # A density that vanishes faster than any power has nothing left there.
        return stops, np.where(np.abs(powers) < 1e4, powers, 0)

    def _log_density(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            stops, powers = self._ends
            rounded, found = self._as_rounded(np.clip(t, *stops))
            rest = np.where(t < stops[0] + 16, powers[0], np.where(t > stops[1] - 16, powers[1], 0))
            return found + np.where(rest != 0, rest * (t - rounded), 0)

    @cached_property
    def _profile(self) -> tuple[float, dict[int, Tail]]:
        """The t of the density's peak, and the tail on each side of it."""
        with np.errstate(all="ignore"):
            middle = self._to_line(self.middle)
            if not np.isfinite(middle).all():
                raise UsageError(
                    f"{self} has a quarter of its mass within rounding of an end; give it as Sampled(...)"
                )
            spread = max(np.ptp(middle) / 2, 1e-9)
            t = middle.mean() + spread * np.sinh(np.linspace(-1, 1, 1201) * np.arcsinh(_FARTHEST / spread))
            t = t[np.abs(t) <= _FARTHEST]
            found = self._log_density(t)
            # Far out, a formula that overflows can give any number.
            peak = int(np.where(np.abs(t - middle.mean()) < 20 * spread + 10, found, -np.inf).argmax())
            log_pdf, tails = found - self._log_slope(t), {}
            for way in (-1, 1):
                side = slice(peak, None, way)
                depths = found[peak] - found[side]
                # Once the density has all but vanished, a rise back to the bulk is an error of arithmetic.
                vanished = np.logical_or.accumulate(np.isfinite(depths) & (depths > DEPTH))
                depths = np.where(vanished & (depths < _BULK_DEPTH) | (depths < 0), np.inf, depths)
                tails[way] = Tail.from_points(np.abs(t[side] - t[peak]), depths, log_pdf[side])
        return float(t[peak]), tails

    @cached_property
    def reach(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = (np.interp(DEPTH + 10, tail.depths, tail.distances) for tail in self._profile[1].values())
        return -min(float(low), 120.0), min(float(high), 120.0)

    def tails(self) -> dict[int, float]:
        return {
            way: min(float(np.interp(120, tail.distances, tail.depths)), DEEPEST)
            for way, tail in self._profile[1].items()
        }

    def value(self, u: Array) -> Array:
        return self.shift + self.scale * self._from_line(u + self._profile[0])

    def coordinate(self, x: Array) -> Array:
        return self._to_line((x - self.shift) / self.scale) - self._profile[0]

    def log_density(self, u: Array) -> Array:
        return self._log_density(u + self._profile[0])

    def at_depth(self, depth: Array) -> Array:
        below, above = (tail.distance_at(np.abs(depth)) for tail in self._profile[1].values())
        return np.where(depth > 0, above, -below)
