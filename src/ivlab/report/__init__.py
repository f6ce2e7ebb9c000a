"""The scorecard, tables, figure style and HTML pages. Nothing here knows a particular paper.

A paper describes its tables and figures with `exhibits`. Its printed numbers are judged by
`scorecard`, and its verbal conclusions by `findings`. `tables` and `style` make the exhibits'
files, and `page` and `editor` gather everything into two HTML pages.

A step that concerns papers is told their modules by its rule. They are the entries of
`job.provenance["modules"]` after the first, which is the step's own module.
"""
