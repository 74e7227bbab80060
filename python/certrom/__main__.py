"""``python -m certrom``."""

import sys

from certrom._cli import main

if __name__ == "__main__":
    sys.exit(main())
