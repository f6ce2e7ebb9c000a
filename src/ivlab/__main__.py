import os
import sys

if sys.path[0] == os.getcwd():  # noqa: PTH109
    del sys.path[0]  # a user's random.py must not stand in for Python's

from ivlab.cli.main import main

sys.exit(main())
