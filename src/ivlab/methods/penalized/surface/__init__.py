"""`penalized_iv` with several regressors: a surface h(x, w), in place of a curve."""
