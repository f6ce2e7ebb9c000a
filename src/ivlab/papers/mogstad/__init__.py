"""Mogstad, Santos and Torgovitsky (2018), with the illustration of Mogstad and Torgovitsky (2018).

The two papers are MST and MT for short. `designs` has their populations, whose bounds
`illustrations` computes. Our own simulations, `consistency` and `coverage`, draw from the first
population through `sampling`. `census` applies the method to real data.
"""
