import sys
from pathlib import Path

# `python -m` looks in the current folder first, where a project's own files would be imported.
if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parents[1]:
    del sys.path[0]

from otolith.cli import main

sys.exit(main())
