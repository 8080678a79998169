"""A plug-in whose estimators are one chunk each, and stall on a worker when a test says so.

While $GATE/limit holds a number, only that many may start. So a test can stop a run at a known point.
"""

import os
import threading
import time
from pathlib import Path

from shrinkcube import estimator


def pass_gate(name):
    if "GATE" not in os.environ or "Dask" not in threading.current_thread().name:
        return
    gate = Path(os.environ["GATE"])
    while not (gate / "started" / name).exists():
        if len(os.listdir(gate / "started")) < int((gate / "limit").read_text()):
            (gate / "started" / name).touch()
        else:
            (gate / "stalled" / str(os.getpid())).touch()
            time.sleep(0.05)


def scaled(number):
    def function(mle):
        pass_gate(str(number))
        return mle * (1 - number / 50)

    function.__name__ = f"scaled_{number}"
    return estimator("bayes_rate")(function)


globals().update({f"scaled_{number}": scaled(number) for number in range(12)})
