# Coverage of the intervals for average slopes and contrasts, and of the band under a weak first
# stage. `make validate` runs it. Widths are also given relative to the first estimator listed.
simulations:
  average_slopes:
    design: curves
    grid:
      curve: &eight [newey_powell, sine, darolles, abs, lognormal, engel, five_valued, weak]
      n: [500, 5000]
      functional: [average_slope]
    estimators: &slopes
      sieve: { method: sieve, average_slope: true }
      penalized: { method: penalized, average_slope: true }
    replications: 80
    chunk_size: 80
  contrasts: # the design puts the quartiles of x at 0 and 1
    design: curves
    grid: { curve: *eight, n: [500, 5000], functional: [contrast] }
    estimators:
      sieve: { method: sieve, contrast: [0, 1] }
      penalized: { method: penalized, contrast: [0, 1] }
    replications: 25
    chunk_size: 25
  clustered_average_slopes:
    design: curves
    grid:
      { curve: [newey_powell, abs, engel], n: [2000], groups: [15, 50], functional: [average_slope] }
    estimators:
      sieve: { method: sieve, average_slope: true, clusters: group }
      penalized: { method: penalized, average_slope: true, clusters: group }
    replications: 50
    chunk_size: 50
  clustered_contrasts:
    design: curves
    grid: { curve: [newey_powell, abs, engel], n: [2000], groups: [50], functional: [contrast] }
    estimators:
      sieve: { method: sieve, contrast: [0, 1], clusters: group }
      penalized: { method: penalized, contrast: [0, 1], clusters: group }
    replications: 40
    chunk_size: 40
  hard_average_slopes:
    design: curves
    grid: { curve: [threshold, gentle_end, steep_end], n: [500, 5000], functional: [average_slope] }
    estimators: *slopes
    replications: 50
    chunk_size: 50
  weak_bands: # each answer's bias is the share of samples in which that fault happened
    design: first_stage
    grid: { f: &strengths [10, 20, 40, 60, 80], n: [1000] }
    estimators:
      penalized: { function: faults }
    measures: [bias]
    replications: 150
    chunk_size: 150
  clustered_weak_bands:
    design: first_stage
    grid: { f: *strengths, n: [1000], groups: [50] }
    estimators:
      penalized: { function: faults }
    measures: [bias]
    replications: 50
    chunk_size: 50
