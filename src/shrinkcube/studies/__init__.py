"""The built-in studies and their estimators: one file for each study, and nothing else.

Start with `bayes_rate`, the shortest. Each file defines `STUDY`, its estimators, and `VIEW`: what its figures show
by default. The numbers that a study's paper prints are in the `papers` package.
"""

# Each paper, by the name of its folder in `papers`, with the studies whose cubes its tables are made from.
PAPER_STUDIES = {
    "two_stage": ("two_stage",),
    "pretest": ("pretest",),
    "two_parameter": ("two_parameter",),
    "bayes": ("bayes_rate", "bayes_reliability"),
    "weibull": ("weibull_shape",),
}
# The studies that a config runs if it names none.
DEFAULT_STUDIES = (*(study for studies in PAPER_STUDIES.values() for study in studies), "weibull_sampled")
BUILTIN = (*DEFAULT_STUDIES, "best_possible", "time_censored", "failure_stopped", "clock_stopped")

# The only names that a user's study cannot take. Never add to them: a plug-in may already use any other name, and
# its study then hides the built-in one.
RESERVED_STUDIES = frozenset(
    "two_stage pretest two_parameter bayes_rate bayes_reliability weibull_shape weibull_sampled".split()  # noqa: SIM905
)
