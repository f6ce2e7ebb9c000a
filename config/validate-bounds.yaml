# Coverage of the 90% intervals for both kinds of bounds. `make validate` runs it.
simulations:
  bounds:
    design: bounds
    grid:
      - model: &eight [engel, line, kink, weak, figure7, linear, flat, covariate]
        n: [1000, 10000]
        clustered: [false]
        end: [lower, upper]
      - { model: *eight, n: [1000], clustered: [true], end: [lower, upper] }
      - { model: [controls, continuous, judges], n: [1000], clustered: [false, true], end: [lower] }
    estimators:
      conditional: { function: interval }
    replications: 150
    chunk_size: 50
  breakdown:
    design: bounds
    grid: { model: [engel, line, kink, weak], n: [1000], clustered: [false], end: [breakdown] }
    estimators:
      limit: { function: interval }
    replications: 150
    chunk_size: 75
