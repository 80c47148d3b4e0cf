"""SQLModel definitions. Docstrings and descriptions become the comments in the warehouse."""
