# The papers' full scale. "Calibrated" marks a setting that a paper omits and that was chosen by
# looking at its numbers; the scorecard flags whatever rests on one.

seed: 1

engel_simulated:
  rows: 1655

deaner:
  x_points: 100
  first_stage:
    x_size: 10
    z_size: 6 # calibrated: the only size from 4 to 14 that gives all three printed b
    z_points: 100
    trim: 0.005
  envelopes:
    taus: [0.01, 0.05, 0.1]
    curvatures: [2, 5]
  breakdown:
    curvatures: [0.5, 0.7, 1, 1.4, 2, 3, 5, 7, 10, 14, 20]
  horowitz:
    size: 6 # adding the key `ridge` puts a ridged stand-in in place of Horowitz's estimator
  consistency: # Theorem 2.1
    replications: 20
    chunk_size: 20
    design:
      grid: { n: [500, 5000, 50000] }

# A simulation has `replications`, a `chunk_size` (replications per job) and a `design`:
# a `grid` of cells and the estimators' settings. Only a change of design recomputes its chunks.

escanciano:
  estimates: # Tables 1-5
    replications: 5000
    chunk_size: 2500
    design:
      grid: { dgp: [1, 2, 3], rho: [0.0, 0.3, 0.9], gamma: [0.4, 0.8], n: [100, 500, 1000] }
      z_size: 6
      x_size: 12
      gcv_range: [0.001, 0.1] # calibrated
      gcv_points: 30
  tuning: # Tables 6-8
    replications: 5000
    chunk_size: 1250
    design:
      grid:
        dgp: [1, 2, 3]
        J: [4, 5, 6, 7]
        K_ratio: [2, 3]
        rho: [0.0, 0.3, 0.9]
        gamma: [0.4, 0.8]
        n: [100, 1000]
      penalties: [0, 0.001, 0.01, 0.1, 0.2, 0.3, 0.6]
  power:
    replications: 1000
    chunk_size: 1000
    design:
      grid:
        dgp: [1, 2, 3]
        rho: [0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9]
        gamma: [0.4, 0.8]
        n: [500]
      z_size: 6
      x_size: 12
      gcv_range: [0.001, 0.1]
      gcv_points: 30

beyhum:
  table1:
    replications: 2000
    chunk_size: 500
    design:
      grid:
        correlations:
          - { rho_wz: 0.9, rho_ev: 0.5 }
          - { rho_wz: 0.9, rho_ev: 0.8 }
          - { rho_wz: 0.7, rho_ev: 0.8 }
        n: [200, 400]
  as_printed:
    replications: 400
    chunk_size: 400
    design:
      grid:
        correlations:
          - { rho_wz: 0.9, rho_ev: 0.5 }
          - { rho_wz: 0.9, rho_ev: 0.8 }
          - { rho_wz: 0.7, rho_ev: 0.8 }
        n: [200, 400]
  consistency: # Theorems 3.1 and 7.1
    replications: 40
    chunk_size: 20
    design:
      grid: { controls: [0, 1], n: [100, 400, 1600] }
  engel: # the spread of the penalty over `splits` seeds, averaging `repeats` splits each
    splits: 100
    repeats: [1, 5]

mogstad:
  consistency: # Theorem 1. The additive tolerance is kappa * sqrt(log(n) / n).
    replications: 100
    chunk_size: 100
    design:
      grid: { figure: [5, 7], kappa: [0.0, 0.1], n: [1000, 10000, 100000, 1000000] }
  coverage:
    replications: 200
    chunk_size: 100
    design:
      grid: { figure: [7], n: [5000] }
      bootstrap: 40
      level: 0.9
  census:
    bootstrap: 200

babii:
  table1:
    replications: 5000
    chunk_size: 1250
    design:
      grid: { J0: ["1", "2", inf], n: [1000, 5000] }
      bandwidth: 0.075 # calibrated
      penalty: 0.005 # calibrated: the fixed rule's
  schemes:
    replications: 500
    chunk_size: 500
    design:
      grid:
        J0: ["1", "2", inf]
        n: [5000]
        scheme: [tikhonov, iterated_tikhonov, cutoff, landweber]
      bandwidth: 0.075
  rules:
    replications: 100
    chunk_size: 100
    design:
      grid: { curve: [sine, quadratic, line, weak], n: [1000] }
  diameter:
    replications: 200
    chunk_size: 200
    design:
      grid: { J0: ["1", inf], n: [1000], slope: [1.5, 1.75, 2.0] }
      bandwidth: 0.075
  limit:
    replications: 2000
    chunk_size: 2000
    design:
      grid: { strength: [0.0, 0.015, 0.1], n: [10000] }
      penalty: 0.004
  convergence: # Theorems 3.1 and 3.2. Both settings are those at n = 1000, and shrink from there.
    replications: 40
    chunk_size: 40
    design:
      grid: { J0: ["1", "2"], n: [1000, 10000, 100000] }
      bandwidth: 0.075
      penalty: 0.005
  irrelevant: # Theorem A.2
    replications: 1000
    chunk_size: 1000
    design:
      grid: { n: [10000] }
      bandwidth: 0.075
      penalty: 0.02

sieve:
  coverage:
    replications: 200
    chunk_size: 200
    design:
      grid: { strength: [0.9, 0.96], n: [2000] }
      draws: 1000

# Your own Monte Carlo: see docs/simulations.md.
simulations: {}

# Your own data: see docs/own-data.md. Set a shipped study to null to leave it out.
studies:
  engel_food:
    dataset: engel95
    y: food
    x: logexp
    z: logwages
    controls: [nkids]
  china_shock:
    dataset: china_shock
    y: d_sh_empl_mfg
    x: shock
    z: IV
    controls:
      [t2, l_shind_manuf_cbp, l_sh_popedu_c, l_sh_popfborn, l_sh_empl_f, l_sh_routine33,
       l_task_outsource, division]
    weights: weights
    clusters: statefip
  engel_simulated:
    dataset: engel_simulated
    y: food
    x: logexp
    z: logwages
    truth: true_food
