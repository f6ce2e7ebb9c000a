# Angrist and Pischke (2009), Table 8.1.1, from one fit a sample. See docs/simulations.md.
simulations:
  robust_errors:
    design: robust_errors
    grid: { sigma: [0.5, 0.85, 1] }
    estimators:
      ols: { function: ols }
    replications: 25000
    chunk_size: 5000
    measures: [mean_se, sd_se, rejection_normal, rejection]
    published: { file: data/published/robust_errors.csv, replications: 25000, decimals: 3 }
