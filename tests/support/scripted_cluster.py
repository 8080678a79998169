"""A Dask cluster class on loopback that notes each call in a file, and fails or is slow when its options say so."""

import time

from distributed import LocalCluster

from shrinkcube.cluster import class_lifetime

class_lifetime.IDLE_SECONDS = class_lifetime._NAMING_SECONDS = 0.3


class ScriptedCluster:
    def __init__(self, *, fails: str = "", slow: bool = False, token: str | None = None):
        self.fails, self.inner, self.abandoned = fails, None, False
        print("logging in with", token)
        self.note("start", token)
        while slow and not self.abandoned:
            time.sleep(0.05)
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        self.inner = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            scheduler_kwargs={"dashboard": False},
            **loopback,
        )
        self.scheduler_address = self.inner.scheduler_address

    def note(self, call, detail=""):
        with open("calls", "a") as calls:
            print(call, file=calls)
        if self.fails and call.startswith(self.fails):
            raise OSError(
                f"the cloud refused to {call} with {detail} at https://me:dummy-password@cloud.invalid"
            )

    def scale(self, workers):
        self.note(f"scale {workers}")
        self.inner.scale(workers)

    def close(self):
        self.note("close" if self.inner else "close early")
        self.abandoned = True
