import sys

from dss_hw.cli._main import main

if __name__ == "__main__":
    sys.exit(main())
