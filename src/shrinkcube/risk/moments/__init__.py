"""Whether a risk is finite. A numerical sum always is, so the exact method and simulation both ask here first.

Start with `verdict.decide`. For each cell and each power p, it says whether the mean of loss**p is finite, is
infinite, or cannot be told. It evaluates the loss at chosen points (`probe`) and looks for three causes of an
infinite mean: a heavy tail (`tails`), a pole (`poles`) and an infinite value (`gaps`).

coordinate
    The scale on which a statistic is handled, as `laws.base` defines it: the logarithm, for a gamma law.
point
    One coordinate for each statistic.
depth
    Minus the log density at a point. At depth 40, the density is exp(-40).
bulk
    The likely points, where the depth is small.
ray
    A path from the bulk out into a tail. With two statistics, each supplies a fixed share of the depth.
shell
    The points at about one depth: a contour of the density, or a ring around a pole.
ridge
    The path of greatest loss through the shells of a quadrant, where both statistics are in a tail.
growth, rate
    The growth is the log of the loss. Its rate is its rise for each unit of depth, from one shell to the next.
pole
    A point inside the support toward which the estimate is unbounded, as 1 / (x - 2) is at 2.
spike
    A sharp bend in the loss on a grid of points. It may prove to be a pole, or only a jump or a narrow peak.
gap
    A point at which the computed error is infinite or NaN. It is *real* if the estimator has no finite value
    there, and an *artefact* if overflow or rounding caused it.

Along one ray, with the five shells that are compared marked `o`::

    growth |         pole                          o    x x x  gap: here the formula overflows
           |          ||                   o
           |          ||            o          slope = rate
           |         /  |      o
           |________/    |_o
           +------------------------------------------------- depth
             bulk          tail

A shell adds about exp(p × growth - depth) to the mean. So the mean is finite if p × rate ends up below 1, and
infinite if above; `growth` estimates that limit. For a gamma statistic x of shape a, the loss 1 / x has the rate
1 / a toward 0, so its mean is finite just when a > 1. Poles are judged by the same rule, on shells that close in.
"""
