import sys

from uqgrid._cli import main

if __name__ == "__main__":
    sys.exit(main())
