"""The verdict on an assessment of any kind, from its stored tables."""
