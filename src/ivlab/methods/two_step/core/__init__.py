"""The numerics of Escanciano and Li's (2018) two-step IV. Equation numbers are the paper's.

The target is the slope beta of the best linear approximation to the structural curve g. If an
instrument h(z) has E[h(z) | x] = x, then IV with it estimates beta, whatever the shape of g.

Let Q hold J functions of z and P hold K functions of x, and let Pi_Q and Pi_P project on them. With
a Tikhonov penalty lambda,

    the instrument   h = Q (Q'Pi_P Q + lambda Q'Q)^-1 Q'x                         (10)
    the slope        beta = (h'x)^-1 h'y                                          (13)
    the curve        g = P (P'Pi_Q P + lambda P'P)^-1 P'Pi_Q y                    (11)
    the variance     (h'x)^-1 (sum of m m') (x'h)^-1, where for each row          (12)
                     m = (y - x'beta) h - (g - x'beta) (h - x).

(10) has Q'x in place of Q'Pi_P x, as P spans x. `batched` has these formulas for stacks of
unweighted samples, which the paper's simulations use too. `estimation` and `inference` apply them
to one sample with weights, clusters, controls and fixed effects. `late` has the weights of
Section 2.3.
"""

from ivlab.methods.two_step.core.batched import Canonical, gcv_choice, hausman_score, influence

__all__ = ["Canonical", "gcv_choice", "hausman_score", "influence"]
