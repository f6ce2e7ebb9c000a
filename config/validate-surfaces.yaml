# Accuracy and coverage of penalized_iv with several regressors. `make validate` runs it.
simulations:
  demand_surface:
    design: surfaces
    grid: { surface: [demand], n: [1000, 5000] }
    estimators: &three
      penalized: { method: penalized, x: [x, w1, w2], z: [z, w1, w2] }
    replications: 40
    chunk_size: 20
  surfaces_of_three:
    design: surfaces
    grid: { surface: [w_irrelevant, w_linear, varying_slope], n: [1000] }
    estimators: *three
    replications: 30
    chunk_size: 30
  surfaces_of_two:
    design: surfaces
    grid: { surface: [binary_w, awkward_errors, weak, skewed], n: [1000] }
    estimators:
      penalized: { method: penalized, x: [x, w1], z: [z, w1] }
    replications: 30
    chunk_size: 30
  two_endogenous:
    design: surfaces
    grid: { surface: [two_endogenous], n: [1000] }
    estimators:
      penalized: { method: penalized, x: [x1, x2], z: [z1, z2] }
    replications: 30
    chunk_size: 30
  clustered_surfaces:
    design: surfaces
    grid: { surface: [demand, varying_slope], n: [2000], groups: [100] }
    estimators:
      penalized: { method: penalized, x: [x, w1, w2], z: [z, w1, w2], clusters: group }
    replications: 30
    chunk_size: 30
  surface_slopes:
    design: surfaces
    grid: { surface: [binary_w, awkward_errors], n: [1000], functional: [average_slope] }
    estimators:
      penalized: { method: penalized, x: [x, w1], z: [z, w1], average_slope: true, wrt: x }
    replications: 40
    chunk_size: 40
  clustered_surface_slopes:
    design: surfaces
    grid:
      { surface: [binary_w, awkward_errors], n: [1000], groups: [50], functional: [average_slope] }
    estimators:
      penalized:
        { method: penalized, x: [x, w1], z: [z, w1], clusters: group, average_slope: true, wrt: x }
    replications: 40
    chunk_size: 40
