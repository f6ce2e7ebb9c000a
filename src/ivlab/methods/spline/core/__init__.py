"""The numerics of smoothing spline IV (Beyhum, Lapenta and Lavergne 2024), with no n-by-n solve.

The estimate of h in y = h(x) + error, from n rows, minimises (2.8):

    (y - L a - E delta)' Omega (y - L a - E delta) + penalty * delta' E delta.

The paper calls the regressor Z, the instrument W and the curve g. We write x, z and h, and:

    L       (n, p)  the linear terms: 1, x and any controls, with coefficients a
    E       (n, n)  |x_i - x_j|^3 / 12, with coefficients delta such that L'delta = 0
    Omega   (n, n)  a kernel in z_i - z_j, which measures how far E[error | z] is from zero
    F       (n, r)  a factor of it, Omega = F F'

`system` solves for a and delta. `validation` and `likelihood` choose the penalty, `tilting` makes
the fit monotone, and `compiled` has their inner loops.
"""
