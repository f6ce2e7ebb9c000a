# Accuracy and coverage of the curve estimators. `make validate` runs it.
# Errors and widths are also given relative to the first estimator listed.
simulations:
  curves:
    design: curves
    grid:
      curve: &eight [newey_powell, sine, darolles, abs, lognormal, engel, five_valued, weak]
      n: [500, 5000]
    estimators: &all
      sieve: { method: sieve }
      penalized: { method: penalized }
      spline_cv: { method: spline }
      spline_likelihood: { method: spline, penalty: likelihood }
      spectral: { method: spectral }
    replications: 80
    chunk_size: 40
  curve_slopes:
    design: curves
    grid: { curve: *eight, n: [500, 5000], slope: [true] }
    estimators:
      sieve: { method: sieve, derivative: 1 }
      penalized: { method: penalized, derivative: 1 }
    replications: 40
    chunk_size: 40
  hard_curves:
    design: curves
    grid: { curve: [log, peak, step], n: [500, 5000] }
    estimators:
      sieve: { method: sieve }
      penalized: { method: penalized }
    replications: 50
    chunk_size: 50
  clustered_curves:
    design: curves
    grid: { curve: [newey_powell, abs, engel], n: [2000], groups: [15, 50] }
    estimators:
      sieve: { method: sieve, clusters: group }
      penalized: { method: penalized, clusters: group }
    replications: 80
    chunk_size: 80
  beyhum_curves:
    design: beyhum
    grid: { function: [g1, g2, g3], n: [400] }
    estimators: *all
    replications: 50
    chunk_size: 50
  babii_curve:
    design: babii
    grid: { n: [1000] }
    estimators: *all
    replications: 50
    chunk_size: 50
  escanciano_slope: # in these two designs the best linear slope is also the curve's slope at 0
    design: escanciano
    grid: { dgp: [1, 2], n: [500] }
    estimators:
      sieve: { method: sieve, at: 0, derivative: 1 }
      penalized: { method: penalized, at: 0, derivative: 1 }
      two_step: { method: two_step }
      spline_cv: { method: spline, at: 0, derivative: 1 }
      spline_likelihood: { method: spline, penalty: likelihood, at: 0, derivative: 1 }
      spectral: { method: spectral, at: 0, derivative: 1 }
    replications: 50
    chunk_size: 50
