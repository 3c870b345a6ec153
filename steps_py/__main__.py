import sys

from steps_py.cli import main

if __name__ == "__main__":
    sys.exit(main())
