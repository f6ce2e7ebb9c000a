"""From one number to its draws or its data. Only records are read: none of a user's code is run.

`tables` finds the table that was meant, and `selection` the row. `scores`, `draws` and `steps` each
answer one question about that row, and `answer` puts their answers together.
"""
