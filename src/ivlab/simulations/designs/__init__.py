"""Shipped designs. Each is written as a user would write one, and is named by its file.

What a config can refer to is public: the files' names, the functions `draw`, `truth`,
`bounds.interval`, `beyhum.series` and `beyhum.tikhonov`, their keywords, and the names of the
curves, surfaces and models. The keywords of `draw` also name its random stream, so to add one that
a grid already has would change the draws.
"""
