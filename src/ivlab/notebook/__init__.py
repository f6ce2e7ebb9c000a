"""`ivlab.simulate`: a user's simulation from a script or a notebook, with no files.

`arguments` holds the call to the rules of a config, `run` drives the engine of `ivlab.simulations`,
and `result` is what comes back.
"""
