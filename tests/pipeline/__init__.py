"""Small simulated projects, run in this process."""
