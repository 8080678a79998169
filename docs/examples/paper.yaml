plugins: paper.py
studies:
  weibull:
    replicates: 1000
    summaries: [bias, mse]
    rows:
      - {scheme: ["0*9 10", "10 0*9"], guess_ratio: 1}
      - {scheme: "0*19 10", guess_ratio: [0.8, 1, 1.25]}
