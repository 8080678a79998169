"""Refuse a fit whose random numbers do not come from the generator that it is given.

An unseeded generator shows when a call is repeated. A fit's own seed does not, so the calls are watched: two
replicates must not seed a generator alike. Generators inside compiled code cannot be seen.
"""

import gc
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array

CURE = (
    "Add the argument `rng`, and take every random number from it; SciPy accepts random_state=rng or rng=rng. "
    "Give any other library a seed from rng.integers(2**32)."
)
OWN_SEED = "has a seed of its own, which gives every sample the same noise, and so a wrong risk,"
UNSEEDED = "gives different results for the same sample and the same `rng`, so it is not reproducible,"
# Rounding on another processor can move an optimiser's result by this much, and rounding in threads by the second.
RTOL, _REPEAT_RTOL = 1e-4, 1e-6
_WATCHED_GENERATORS = 4


def are_close(first: Array, second: Array, rtol: float = RTOL) -> bool:
    if first.shape != second.shape:
        return False
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=rtol, atol=rtol * 1e-6 * size, equal_nan=True))


def seeding_fault(calls: Sequence[Callable[[], Array]], results: Sequence[Array], entropy: int) -> str | None:
    """Repeat the calls of two replicates, which gave these results, and say what is wrong with them, if anything.

    `entropy` is that of the generators which the fit is meant to use.
    """
    seeds = []
    for call, result in zip(calls, results, strict=True):
        again, seen = _watched(call, entropy)
        seeds.append(seen)
        # A fit that has used another generator gets no allowance, and a second try in case its result is coarse.
        if not all(
            are_close(result, x, 0 if seen else _REPEAT_RTOL) for x in ([again, call()] if seen else [again])
        ):
            return UNSEEDED
    return OWN_SEED if set.intersection(*seeds) else None


def _watched(call: Callable[[], Array], entropy: int) -> tuple[Array, set[object]]:
    """The call's result, and a token for the seed of each other generator that it made or used."""
    made: list[Any] = []
    seeds: set[object] = set()

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event == "call" and frame.f_code is random.Random.seed.__code__:
            seeds.add(object() if frame.f_locals["a"] is None else repr(frame.f_locals["a"]))
        # Every NumPy generator starts by asking its SeedSequence for a state, through a wrapper of this name.
        if event == "call" and frame.f_code.co_name == "inner" and len(made) < _WATCHED_GENERATORS:
            first = args[0] if type(args := frame.f_locals.get("args")) is tuple and args else None
            if isinstance(first, np.random.SeedSequence) and not np.array_equal(first.entropy, entropy):  # type: ignore[arg-type]
                made.extend(x for x in gc.get_referrers(first) if isinstance(x, np.random.BitGenerator))

    # The generator behind np.random.normal and SciPy's defaults. It starts from a state that no seed gives.
    shared: Any = np.random.get_bit_generator()  # type: ignore[attr-defined]
    previous, saved, python = sys.getprofile(), shared.state, random.getstate()
    fresh = shared.state = type(shared)().state
    sys.setprofile(watch)
    try:
        result = call()
    finally:
        sys.setprofile(previous)
        used, shared.state = shared.state, saved
    if pickle.dumps(used) != pickle.dumps(fresh):
        seeds.add(_seed_of(used))
    if random.getstate() != python:
        seeds.add(object())
    return result, seeds | {repr(own.seed_seq) if own.seed_seq else _seed_of(own.state) for own in made}


def _seed_of(state: dict[str, Any]) -> bytes:
    """The state of a generator that keeps no record of its seed, without its position."""
    return pickle.dumps(state["state"].get("key", state["state"]))
