"""Why values of a stored cube had to be computed again, in words."""

from shrinkcube.cube.changes import AFRESH, UNSEEN, config_changes, input_changes, plugin_changes
from shrinkcube.cube.fits import values_digest
from shrinkcube.cube.format import FITS
from shrinkcube.cube.stored import StoredCube
from shrinkcube.sources import code_digest
from shrinkcube.sweep.fingerprint import TASK_CODE, numerical_versions
from shrinkcube.sweep.plan import CubePlan


def cube_reasons(plan: CubePlan, old: StoredCube, changed: list[str], *, disowned: bool) -> list[str]:
    if disowned:
        return [AFRESH]
    found = [f"{', '.join(changed)} {UNSEEN}"] if changed else []
    found += config_changes(old, plan.config)
    sources = {plugin.name: plugin.source for plugin in plan.plugins}
    found += plugin_changes(old, sources, {plugin.name: plugin.record() for plugin in plan.plugins})
    found += input_changes({"packages": old.attrs["versions"]}, {"packages": numerical_versions()})
    if plan.stored_fits and values_digest(plan.stored_fits) != old.attrs.get(FITS):
        found.append("its fits have changed")
    if old.attrs.get("code") != code_digest(TASK_CODE)[:16]:
        found.append("shrinkcube's numerical code has changed")
    same = old.attrs["fingerprint"] == plan.fingerprint
    return list(dict.fromkeys(found)) or [
        "the stored cube was damaged" if same else "the study's code has changed"
    ]
