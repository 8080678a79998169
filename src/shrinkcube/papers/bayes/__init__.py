"""Singh, Singh, Singh and Upadhyay: Bayes estimators whose prior has its mode at the guess. Start with `tables`."""

TITLE = "Bayes estimators of exponential parameters from a censored sample using a guessed estimate"
CITATION = "G. P. Singh, S. K. Singh, U. Singh and S. K. Upadhyay; our copy shows no journal or year"
