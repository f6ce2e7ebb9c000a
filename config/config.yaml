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
    size: 6
    ridge: 0.001 # calibrated to the printed curvature 0.5 and width 26 b
