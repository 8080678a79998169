# The full preset: dense grids beyond the papers, fine in the guess's error and wide in sample size.
# About 150 million exact cells. `shrinkcube run --preset full --dry-run` shows the disk it needs.
seed: 2011
studies:
  two_stage:
    replicates: 100000
    grid:
      n1: [4(2)12, 20]
      n2: [2(2)12, 20]
      q1: [0.5(0.5)2, 4, 8]
      q2: [0.5(0.5)2, 4]
      t_theta: 0.1(0.1)3
      k: 0(0.1)1
      guess_ratio: [0(0.02)2, 2.1(0.1)10]
  pretest:
    replicates: 100000
    grid:
      r: [2, 3, 4, 6, 10, 20, 50, 100]
      alpha: [0, 0.01, 0.05, 0.1, 0.25, 0.5, 1]
      guess_ratio: [0.1(0.05)2, 2.25(0.25)4]
      location: [0, 0.5, 2]
  two_parameter:
    replicates: 100000
    grid:
      n: [10, 30, 100]
      r: [3, 5, 10, 20, 30, 100]
      tau: [0.1, 0.3, 5/7, 1.5]
      guess_ratio: 0.2(0.05)2
      k: [0.2, 0.5, 0.8]
      b: [1, 20, 50]
  bayes_rate:
    replicates: 20000
    grid:
      r: [1(1)20, 25(5)50, 75, 100, 200, 500, 1000]
      truth_ratio: 0.1(0.01)5
      k: 0.05(0.05)0.95
      c: [1.5(0.5)6, 7(1)12, 15(5)30]
  bayes_reliability:
    replicates: 20000
    grid:
      r: [1(1)10, 15, 20, 30, 50, 100, 1000]
      guess: [0.05, 0.18, 0.3, 0.5, 0.7, 0.9, 0.99]
      truth_ratio: 0.1(0.01)3
      k: 0.25(0.25)0.75
      beta0: [1.5, 3(3)12, 20, 50]
  weibull_shape:
    replicates: 20000
    grid:
      n: [10, 20, 50, 100]
      m: [4(2)12, 20, 50]
      p: [-2, -1, 1, 2]
      q: 0.25(0.25)1
      delta1: 0.1(0.05)3.8
      delta2: 0.2(0.1)4.2
  weibull_sampled:
    replicates: 20000
    grid:
      n: [10, 20, 50, 100]
      m: [4(2)12, 20, 50]
      p: [-2, -1, 1, 2]
      q: 0.25(0.25)1
      delta1: 0.1(0.1)3.8
      delta2: 0.2(0.1)4.2
  time_censored:
    replicates: 20000
    grid:
      n: [5, 10, 20, 50, 100, 200]
      r: [3, 10, 50, 200]
      stop: [0.05, 0.1, 0.3, 0.5, 1, 2]
      guess_ratio: [0.1(0.05)2, 2.25(0.25)5]
      k: 0.1(0.1)0.9
      c: [1.5, 2, 3, 6, 12]
  best_possible:
    replicates: 20000
    grid:
      r: [3, 4, 6, 10, 20, 50, 100]
      reliability: 0.5
      truth_ratio: [0.1(0.05)2, 2.25(0.25)5, 6(1)10]
      within: [1.2, 1.5, 2, 3, 5]
      min_gain: [0.5, 0.7, 0.8, 0.9, 1]
  failure_stopped:
    replicates: 20000
    grid:
      shape: [1, 2]
      r: [3, 10, 50]
      truth_ratio: [0.25(0.05)2, 2.25(0.25)4]
  clock_stopped:
    replicates: 20000
    grid:
      plan: [type-I, exposure]
      quantity: [mean, rate]
      n: 20
      stop: [0.1, 0.5]
      truth_ratio: 0.5(0.1)2
