"""`python -m fuzzyjax` is the `fuzzyjax` command."""

import sys

from .cli import main

sys.exit(main())
