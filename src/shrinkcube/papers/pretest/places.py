"""The cells of a cube at which the paper's numbers stand, by table and quantity."""

from shrinkcube.papers.places import Place, from_percent

PLACES = {
    "Table 1": {"rel_bias": Place("pretest", "oracle", "rel_bias", {"location": 0})},
    "Table 2": {"efficiency_pct": Place("pretest", "oracle", "efficiency", {"location": 0}, from_percent)},
}
