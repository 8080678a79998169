"""How precise a simulated cube's risks are, in words."""

from shrinkcube.cube.stored import StoredCube
from shrinkcube.levels import levels_text
from shrinkcube.risk.simulation.noise import KEPT, replicates_needed

_USUAL = 0.01


def precision_notes(cube: StoredCube) -> list[str]:
    """The replicates that were used, and what the least precise risk would need, or which miss the stated precision."""
    found = [
        (
            cell["share"],
            " at ".join(
                filter(None, [" of ".join(path.split("/")[::-1]), levels_text(cell["cell"], 12, "=")])
            ),
        )
        for path in cube.arrays
        if not path.endswith("_mcse")
        for cell in cube.document(path)["attributes"].get("noisiest", ())
    ]
    known = sorted((pair for pair in found if pair[0]), key=lambda pair: -pair[0])
    count, asked = cube.attrs["replicates"], cube.attrs.get("precision")

    def needs(share: float) -> str:
        return f"about {replicates_needed(share, count, asked or _USUAL):,}"

    used = f"{cube.attrs['study']} has {count:,} replicates"
    if not asked:
        return [
            f"{used}. Its least precise risk has a standard error of {_percent(share)} ({where}), "
            f"and needs {needs(share)} for {_percent(_USUAL)}."
            for share, where in known[:1]
        ] or [f"{used}."]
    missed = [
        f"{where}: {_percent(share)}, and needs {needs(share)}" for share, where in known if share > asked
    ]
    lacking = [
        f"{where}: it has no standard error, as when its variance is infinite"
        for share, where in found
        if not share
    ]
    if not (missed or lacking):
        return [
            f"{used}, which bring the standard error of every finite risk within {_percent(asked)} of it."
        ]
    which = "Among the risks that" if max(len(missed), len(lacking)) >= KEPT else "The risks that"
    return [
        f"{used}. {which} do not reach {_percent(asked)} are:",
        *(f"  {x}" for x in missed[:KEPT] + lacking[:KEPT]),
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"
