"""What kind of quantity each variable is. An estimator's group records that in its attribute `kinds`."""

from collections.abc import Collection, Container, Mapping
from typing import Any

BIAS, RISK, EFFICIENCY, STANDARD_ERROR, OTHER = "bias", "risk", "efficiency", "standard_error", "other"
_BY_ENDING = {"_mcse": STANDARD_ERROR, "efficiency": EFFICIENCY, "bias": BIAS, "mse": RISK, "risk": RISK}


def kind_of(attrs: Mapping[str, Any], name: str) -> str:
    """The kind of a variable in a group with these attributes. Without a record of it, its name decides."""
    recorded = attrs.get("kinds")
    if isinstance(recorded, Mapping) and name in recorded:
        return str(recorded[name])
    return next((kind for ending, kind in _BY_ENDING.items() if name.endswith(ending)), OTHER)


def kinds_by_name(names: Collection[str]) -> dict[str, str]:
    """The kinds of all a group's variables, for a cube that records none. An efficiency has its risk beside it."""
    risks = {name: risk for name in names if (risk := risk_behind(names, name))}
    found = {"rel_bias": BIAS} | {f"{name}_mcse": STANDARD_ERROR for name in names}
    found |= dict.fromkeys(risks.values(), RISK) | dict.fromkeys(risks, EFFICIENCY)
    return {name: found.get(name, OTHER) for name in names}


def risk_behind(names: Container[Any], efficiency: str) -> str | None:
    """Of the variables `names`, the risk whose ratio an efficiency is."""
    loss = efficiency.removesuffix("_efficiency")
    if efficiency == "efficiency":
        return next((name for name in ("rel_mse", "risk") if name in names), None)
    risk = f"{loss}_risk" if loss in ("linex", "entropy") else loss
    return risk if loss != efficiency and risk in names else None
