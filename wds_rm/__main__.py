"""`python -m wds_rm` is the `wds-rm` command."""

import sys

from wds_rm.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
