import sys

from gpuplast.cli import main

sys.exit(main())
