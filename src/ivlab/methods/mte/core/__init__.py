"""The array algebra of MTE bounds, in the notation of `ivlab.methods.mte`.

Shapes are written with C cells, K moments and J coefficients. `bases` is always the pair of bases
for m0 and m1, and a vector of coefficients has those of m0 first. "The supplement" is that of
Mogstad, Santos and Torgovitsky (2018).

For the bounds, `responses` builds the bases, `propensity` fits p, `moments` and `shapes` give the
constraints, and `programs` solves. For inference, `influence` differentiates the moments,
`variance` sums up their errors, and `regions` describes the admissible coefficients to the test.
"""
