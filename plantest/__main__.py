"""`python -m plantest`."""

import sys

from plantest.cli.main import main

sys.exit(main())
