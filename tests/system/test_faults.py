"""A disk that is full or read-only: a clear message, and nothing lost."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.interrupted import LIMITS, assert_whole, halve_two_limits

# No file may grow past so many bytes, which is how a full disk looks to a program.
CRAMPED = """
import resource, sys
from otolith.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(["run", "-C", sys.argv[2]]))
"""


def failing(command):
    quiet = {name: value for name, value in os.environ.items() if name != "OTOLITH_DEBUG"}
    done = subprocess.run(command, capture_output=True, text=True, env=quiet)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    return done.stderr


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_full_disk(project, share):
    old, new = halve_two_limits(project)
    room = int(share * project.warehouse.stat().st_size)
    assert "The disk is full" in failing([sys.executable, "-c", CRAMPED, str(room), project.root])
    assert project.sql(LIMITS) == old
    project.run()
    assert project.sql(LIMITS) == new
    assert_whole(project)


def test_a_read_only_folder(project):
    as_user = []
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            pytest.skip("root can write anywhere, and setpriv is not here to stop it")
        as_user = ["setpriv", "--bounding-set", "-dac_override"]
    old, _ = halve_two_limits(project)
    command = [*as_user, sys.executable, "-m", "otolith", "-C", project.root]
    subprocess.run(["chmod", "-R", "a-w", project.root], check=True)
    try:
        assert "read-only" in failing([*command, "run"])
        assert "stale" in subprocess.check_output([*command, "status"], text=True)
        assert "limit" in subprocess.check_output([*command, "sql", LIMITS], text=True)
    finally:
        subprocess.run(["chmod", "-R", "u+w", project.root], check=True)
    assert project.sql(LIMITS) == old
