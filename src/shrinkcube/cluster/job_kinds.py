"""dask-jobqueue's job for each batch system, patched where it drops a job's cluster or the reason for a refusal."""

import re
import shlex
from typing import Any

import dask_jobqueue
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.slurm import SLURMJob

from shrinkcube.config.profile import BATCH_SYSTEMS


class _SlurmJob(SLURMJob):
    # The flag for `squeue` and `scancel`, if `--clusters` sent the job to another cluster than this machine's.
    cluster_flags: tuple[str, ...] = ()
    cancel_command: str

    def _job_id_from_submit_output(self, out: str) -> str:
        if found := re.search(r"\d+ on cluster (\S+)", out):
            self.cluster_flags = (f"--clusters={found[1]}",)
            self.cancel_command += f" {shlex.join(self.cluster_flags)}"
        return super()._job_id_from_submit_output(out)


class _LsfJob(LSFJob):
    async def _submit_job(self, script_filename: str) -> str:
        # dask-jobqueue would discard standard error, where bsub says why it refuses a job.
        if self.use_stdin:
            return await self._call([f"{self.submit_command} < {shlex.quote(script_filename)}"], shell=True)
        return await super()._submit_job(script_filename)


def job_kind(cluster: str) -> Any:
    patched = {"slurm": _SlurmJob, "lsf": _LsfJob}
    return patched.get(cluster) or getattr(dask_jobqueue, BATCH_SYSTEMS[cluster]).job_cls
