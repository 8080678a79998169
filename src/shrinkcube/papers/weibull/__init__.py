"""Singh, Saxena, Khoshnevisan, Singh and Smarandache (2002): the Weibull shape, shrunk to an interval.

Start with `tables`.
"""

TITLE = (
    "Estimation of Weibull shape parameter by shrinkage towards an interval under failure censored sampling"
)
CITATION = (
    "Singh, Saxena, Khoshnevisan, Singh and Smarandache (2002), in Randomness and Optimal Estimation "
    "in Data Sampling, American Research Press, 5–25"
)
