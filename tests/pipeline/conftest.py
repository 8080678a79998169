import json
import os
import re
from pathlib import Path

import pytest


def job_times(out):
    """When each job last ended, by name."""
    records = Path(out, ".state/records")
    return {
        str(path.relative_to(records)).removesuffix(".json"): json.loads(path.read_text())["time"]
        for path in records.rglob("*.json")
    }


@pytest.fixture(scope="session")
def jobs_run():
    """Call `action`, and give the jobs that it ran in `out`, but for the provenance's, and its result."""

    def watch(out, action):
        before, result = job_times(out), action()
        return {name for name, time in job_times(out).items() if before.get(name) != time} - {
            "record"
        }, result

    return watch


@pytest.fixture(scope="session")
def planned():
    """The reason for each job in the output of a dry run, by the name of its log."""

    def reasons(done):
        return dict(
            re.findall(r"(?s)\n +log: \S*?logs/(\S+)\.log\n.*?reason: ([^\n]*)", done.stdout + done.stderr)
        )

    return reasons


@pytest.fixture(scope="session")
def snapshot():
    """The size and time of every file and folder below a path."""
    return lambda top: {path: (os.lstat(path).st_size, os.lstat(path).st_mtime_ns) for path in top.rglob("*")}
