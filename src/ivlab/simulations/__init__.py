"""Monte Carlo that a user defines: a design and some estimators, under `simulations:` in a config.

A design is a file with `draw(rng, ...)` and `truth(...)`. An estimator is a user's function or one
of this package's methods. The other terms are those of `ivlab.montecarlo`.

The modules, in the order of a run:

1. `definition` reads the config, and `user_code` finds the code on which the results depend.
   Neither runs any of the user's code, so the workflow can plan with them.
2. `check` tries each new estimator, so that a mistake shows before any job starts.
3. `chunk` runs replications of an `experiment`, which is one estimator on one design. That rests on
   `loading` (imports), `user_function` (keywords), `preparation` (what is fixed in a cell),
   `builtin_estimators` (our methods) and `return_values` (what comes back). The loop is in
   `worker`, with `seeding` and its two shortcuts, `quick_generators` and `rewinding`. `supervisor`
   runs it in `processes` that may crash.
   `opened_files` notes which data files the code reads meanwhile.
4. `rows` stores what came back, and `answers` reads it again. `summary` then applies the `options`:
   it calls `cell_measures` and `own_measures`, lists the `problems`, and gets `plot_data` for the
   figures. `published` scores the measures against a printed table.
5. `page`, `figures` and `exhibits` make the report.

These simulations share the random streams and the measures in `ivlab.montecarlo` with those of the
papers. They differ as follows.

                 A paper's                            A user's
    Grid         `grid_cells`: a mapping sets         `cells_of`: a mapping is one value, and
                 several keys                         there may be a list of grids
    Stream       Named by the paper's code            The cell's keys that `draw` takes
    Chunk        Every estimator and cell, with the   One estimator and some cells, with the rows
                 rows ordered by replication          ordered by cell
    Folder       <paper>/chunks/<name>/               simulations/<name>/chunks/<estimator>/<cells>/
    Estimates    Any that the paper's code names      The five `FIELDS`, and further numbers
    Failure      A numerical error                    Nearly any exception, a crash or a hang
    Summary      The paper's own, chunk by chunk      The standard measures
    Replay       Checks the fast route against the    Calls the same functions again
                 public functions

A user's chunks are cut finer so that a new estimator or cell costs only what is new. The config's
keys and the paths of both kinds are public, which is why the two are not merged.
"""
