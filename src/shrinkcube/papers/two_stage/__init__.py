"""Al-Hemyari and Jehel (2011): reliability from a test in one or two stages. Start with `figures`."""

TITLE = (
    "Pooling shrinkage estimator of reliability for exponential failure model "
    "using the sampling plan (n, C, T)"
)
CITATION = "Al-Hemyari and Jehel (2011), International Journal of Reliability and Applications 12(1), 61–77"
