"""Bounds on treatment effects (Mogstad, Santos and Torgovitsky 2018).

The model. A person takes the treatment, D = 1, if their resistance U is at most the propensity
p(Z). Given the instruments and covariates Z, U is uniform on [0, 1]. The *responses*, or marginal
treatment responses, are m_d(u, x) = E[Y_d | U = u, X = x], and the MTE is m1 - m0. The *target* is

    E[integral over u of m0(u, X) w0(u, Z) + m1(u, X) w1(u, Z)].

An *IV-like estimand* E[s(D, Z) Y] has the same form, with the weights w0 = s(0, Z) 1[u > p(Z)] and
w1 = s(1, Z) 1[u <= p(Z)]. Once both responses are expanded in a basis, with stacked coefficients
theta, the target is c'theta and the estimands give the *moments* Gamma theta = beta. The bounds are
the least and greatest c'theta that the moments and the shape restrictions allow.

The parts. `fit` checks the arguments and builds a `model.MteModel` from

- `cells`: the data, with one *cell* for each distinct treatment, instruments and covariates;
- `propensity`: p;
- `terms`: the bases of m0 and m1, and `equality_constraints`: the coefficients that they share;
- `estimands`: s;
- `targets`: what the user asks for, and `target_weights`: the w0 and w1 that it implies.

The model solves for the bounds, `sampling` and `bootstrap` measure their sampling error, and
`result` presents them. The array algebra is in `core`. For studies, `one_sided` estimates the
targets that need no bounds because only the eligible take the treatment.
"""
