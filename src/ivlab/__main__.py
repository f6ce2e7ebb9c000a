import sys

from ivlab.cli.main import main

sys.exit(main())
