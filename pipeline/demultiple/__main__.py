import sys

from demultiple.cli import main

sys.exit(main())
