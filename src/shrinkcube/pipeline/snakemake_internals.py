"""All that the workflow asks of Snakemake's private objects, which may change in any of its releases.

tests/pipeline/test_snakemake_internals.py tries each method on the installed Snakemake.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from snakemake.io import IOFile
from snakemake.settings.enums import RerunTrigger
from snakemake_interface_executor_plugins.settings import DeploymentMethod


class SnakemakeInternals:
    """Make one from the `workflow` object while the Snakefile loads, since only then is its module known."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._modifier = workflow, workflow.modifier

    def is_module(self) -> bool:
        """Whether another Snakefile has loaded this one with `module`."""
        return not self._modifier.is_main_snakefile()

    def is_main_process(self) -> bool:
        """False in the Snakemake that an executor starts for one job."""
        return bool(self._workflow.is_main_process)

    def has_directory_flag(self) -> bool:
        return bool(self._workflow.overwrite_workdir)

    def uses_conda(self) -> bool:
        return DeploymentMethod.CONDA in self._workflow.deployment_settings.deployment_method

    def uses_apptainer(self) -> bool:
        return DeploymentMethod.APPTAINER in self._workflow.deployment_settings.deployment_method

    def runs_jobs_here(self) -> bool:
        """False if an executor sends the jobs elsewhere. Call it once the Snakefile is loaded."""
        return bool(self._workflow.local_exec)

    def storage_prefix(self) -> str | None:
        """The value of --default-storage-prefix, if there is a default storage provider."""
        settings = self._workflow.storage_settings
        return settings.default_storage_provider and (settings.default_storage_prefix or "").rstrip("/")

    def config_files(self) -> list[Path]:
        """The files of --configfile."""
        return list(self._workflow.config_settings.configfiles)

    def config_flags(self) -> dict[str, Any]:
        """The keys and values of --config, without those of any file."""
        return dict(self._workflow.config_settings.config)

    def add_config_flag(self, key: str, value: str) -> None:
        """Give an executor's jobs one more key of --config."""
        settings = self._workflow.config_settings
        settings.config_args = [*settings.config_args, f"{key}={value}"]

    def results_folder(self) -> str:
        """The value of the path variable <results>."""
        return self._modifier.pathvars.get("results")

    def prefixed(self, path: Path) -> str:
        """The path as Snakemake knows it, after any `prefix` of a module."""
        return str(self._modifier.modify_path(str(path)))

    def reruns_for_param(self, outputs: Iterable[Path], value: str) -> bool:
        """Whether Snakemake will itself see that these outputs were made without this value among their params."""
        recorded = [self._workflow.persistence.params(file) for file in self._files(outputs)]
        differ = all(params and repr(value) not in params for params in recorded)
        return differ and RerunTrigger.PARAMS in self._workflow.rerun_triggers

    def force(self, outputs: Iterable[Path]) -> None:
        """Make these outputs again, as --forcerun would. Call it while the graph of jobs is being built."""
        self._workflow.dag.forcefiles.update(self._files(outputs))

    def scheduled_params(self, name: str) -> list[Any]:
        """The param of this name of each job that is about to run, or None for a job that lacks it."""
        return [job.params.get(name) for job in self._workflow.dag.needrun_jobs()]

    def _files(self, paths: Iterable[Path]) -> list[Any]:
        any_rule = next(iter(self._workflow.rules))
        return [IOFile(self.prefixed(path), rule=any_rule) for path in paths]
