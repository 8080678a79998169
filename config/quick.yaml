# Just the cells of the papers' printed tables and figures, with few replicates.
# A factor that is left out takes its paper's levels.
seed: 2011
studies:
  two_stage:
    replicates: 2000
    grid:
      n1: [4, 8, 12]
      n2: 2(2)12
      q1: 0.5
      q2: 0.5
      t_theta: [2.9, 3]
      k: [0.1, 0.2]
      guess_ratio: 0.1(0.1)10
      region: R2
  pretest:
    replicates: 2000
  two_parameter:
    replicates: 2000
  bayes_rate:
    replicates: 2000
  bayes_reliability:
    replicates: 2000
  weibull_shape:
    replicates: 2000
  weibull_sampled:
    replicates: 2000
