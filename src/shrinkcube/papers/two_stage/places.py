"""The cells of a cube at which the paper's numbers stand, by table and quantity."""

from shrinkcube.papers.places import Place

_SAVING = Place("two_stage", "shrunken", "saved_pct", {"q1": 0.5, "guess_ratio": 0.1, "region": "R2"})
PLACES = {"Section 4": {"saved_pct": _SAVING, "saved_pct_item_6": _SAVING}}
