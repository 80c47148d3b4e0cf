import sys

from otolith.cli import main

sys.exit(main())
