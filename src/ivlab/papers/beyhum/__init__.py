"""Beyhum, Lapenta and Lavergne (2024): one-step smoothing spline IV.

The paper calls the regressor Z and the instrument W. Here they are x and z, but for the names of
the designs' two correlations, `rho_wz` and `rho_ev`.

`design` draws Section 6's samples. The simulations are `table1`, `as_printed` and `consistency`,
and `engel` is the application. `competitors` has the estimators that the spline is compared with.
"""
