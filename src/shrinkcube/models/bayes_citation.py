"""The paper behind both Bayes studies, kept apart so that editing one study does not rerun the other."""

CITATION = (
    "G. P. Singh, S. K. Singh, U. Singh and S. K. Upadhyay. "
    "Bayes estimators of exponential parameters from a censored sample using a guessed estimate."
)
