"""From a data frame and column names to a checked sample.

A column's *role* is the argument under which the user gave it: y, x, z, controls, absorb, weights
or clusters. Every message starts with the role, so that the user knows which argument to mend.

`sample.checked_sample` is the entry point, and uses the other modules in this order:

    columns        finds each role's columns, and drops the incomplete rows
    roles          catches a column that was given the wrong role
    column_types   decides whether a column holds numbers or categories
    design         builds the dummies, fixed effects and instruments, less the redundant ones
    duplicates     finds repeated observations, which rules for tuning must count once
    identifiers    notices a numeric instrument that only names groups

`checks` validates single columns and arguments, and `expressions` evaluates conditions on columns.
`allowed_syntax` lists what a condition or a study's formula may contain.
"""
