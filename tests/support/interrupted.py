"""Runs that are killed part of the way, and what must hold afterwards."""

# Runs the command, and kills its own process on reaching one function for the nth time.
KILLED_AT = """
import os, signal, sys
from otolith.cli import main
function, caller, left = sys.argv[1], sys.argv[2], int(sys.argv[3])

def watch(frame, event, _):
    global left
    if frame.f_code.co_name == function and frame.f_back.f_code.co_name == caller:
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)

sys.settrace(watch)
main(["run", "-C", sys.argv[4]])
"""
LIMITS = "SELECT name, catch_t FROM results.advice ORDER BY name"


def halve_two_limits(project):
    """A change that takes two steps, so that half of it can be told from all of it."""
    limit = project.value("SELECT catch_t FROM results.advice")
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    project.append_settings('[advice.second]\nbased_on = "limit"\n')
    return [("limit", limit)], [("limit", limit / 2), ("second", limit / 2)]


def assert_whole(project):
    assert project.sql("SELECT DISTINCT state FROM catalog.blocks") == [("current",)]
    assert project.value("SELECT count(*) = count(DISTINCT version) FROM history.advice")
    assert project.value(
        "SELECT count(*) FROM catalog.versions WHERE method = 'advice'"
    ) == project.value("SELECT count(*) FROM history.advice")
    assert not list(project.root.glob("warehouse-*"))
