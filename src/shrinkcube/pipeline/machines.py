"""Where the chunks are computed. Nothing here changes a result."""

import os
from dataclasses import dataclass

from shrinkcube.pipeline.request import Request


@dataclass(frozen=True)
class Machines:
    workers: int
    scheduler: str | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machines_for(request: Request) -> Machines:
    return Machines(request.workers or cores(), request.scheduler)
