"""`python -m statespace`."""

import sys

from statespace.cli import main

if __name__ == "__main__":
    sys.exit(main())
