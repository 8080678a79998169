plugins: [pooled_groups.py]
studies:
  pooling:
    replicates: 500
    grid:
      law: [gamma, lognormal]
