# The papers preset: every grid that the five papers state, whole, exact and simulated.
# A factor left out takes the paper's values; `shrinkcube list` shows them. docs/configuration.md lists the keys.
seed: 2011
studies:
  two_stage:
    replicates: 100000
  pretest:
    replicates: 100000
  two_parameter:
    replicates: 100000
  bayes_rate:
    replicates: 100000
  bayes_reliability:
    replicates: 100000
  weibull_shape:
    replicates: 100000
  weibull_sampled:
    replicates: 100000
