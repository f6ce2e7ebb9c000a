# Run with: ivlab simulate simulation.yaml
# Then add an estimator, a value or replications, and run it again: only what is new is computed.
simulations:
  weak_iv:
    design: design.py # has draw(rng, ...) and truth(...)
    grid: { n: [200, 800], strength: [0.2, 0.8] } # every combination is a cell
    estimators:
      ols: { function: ols } # from the design's file, unless you name another `file`
      tsls: { function: tsls }
      two_step: { method: two_step, penalty: 0.01 } # one of ivlab's, on the columns y, x and z
    replications: 200
    chunk_size: 100 # replications per job
