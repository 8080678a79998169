"""The cells of a cube at which the paper's numbers stand, by table and quantity."""

from shrinkcube.papers.places import Place

PLACES = {
    "Table 1": {"over_mle": Place("bayes_rate", "bayes", "efficiency")},
    "Table 2": {"over_mle": Place("bayes_reliability", "bayes", "efficiency", {"guess": 0.18})},
}
