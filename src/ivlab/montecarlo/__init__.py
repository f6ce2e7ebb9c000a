"""The Monte Carlo engine: random streams, chunks of replications, and measures with their errors.

Terms:
    cell: One combination of a grid's values, such as n = 200 and rho = 0.5.
    replication: One sample and its estimates. Replications are numbered from 0.
    stream: A name for a cell's random numbers. Cells with the same stream share their draws.
    chunk: A range of replications, which one job computes and stores as one file.
    measure: A summary over the replications, such as a bias. `mc_se` is its Monte Carlo error.
    failure: A replication without an estimate. It is stored as NaN with its reason, and is
        counted. It is never drawn again.

The papers' simulations (`ivlab.papers`) and users' own (`ivlab.simulations`) both describe
themselves as a `simulation.Simulation`, and both are run by `chunks.simulate`. So in both a draw
depends only on the seed, the stream and the replication's number, and a failure is treated alike.

They part ways after that. A paper's job is `chunks.run`, and the paper builds its own tables from
the running means in `summaries`, which read one chunk at a time. A user's simulation has its own
job, and gets the standard measures in `measures` and `overall`, which need all of an estimator's
replications at once. The docstring of `ivlab.simulations` lists the other differences.

Nothing here knows of a particular paper or estimator.
"""
