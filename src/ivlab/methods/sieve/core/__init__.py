"""The numerics of sieve IV: B-spline 2SLS at several dimensions, and the choice among them.

The model is y = h(x) + controls'b + error, with E[error | z, controls] = 0, and there are n rows.

    Psi     (n, J)  splines in x, with coefficients theta. J is the sieve's dimension.
    B       (n, K)  splines in z, which are the instruments

A *net* column is a residual on the constant, the controls and the fixed effects. Products over the
rows, such as B'Psi, carry the rows' weights. A *candidate* is one pair of bases, and the candidates
are numbered from the smallest. `estimates` fits them all, and `distribution` has the joint law of
their errors, from which come the choice of J and the band.

The steps are those of Chen, Christensen and Kankanala, as their R package npiv takes them.
"""
