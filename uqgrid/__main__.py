import sys

from uqgrid.cli import main

if __name__ == "__main__":
    sys.exit(main())
