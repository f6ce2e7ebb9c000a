"""The numerics of a penalised surface, on arrays. `docs/surfaces.md` has the equations.

products      functions of one variable, ordered by roughness, and their products
prior         a Gaussian prior for the products' coefficients, and its hyperparameters
net_columns   wide designs, net of the controls and effects, a block of rows at a time
regression    penalised least squares, for the first stages and the pilot
moments       the instruments, and the covariance of their moments
strength      how much the excluded instruments explain
estimate      the estimator, and the draws behind its band
"""
