import sys

from fracpar.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
