"""Each function takes rows of a warehouse table and returns a figure."""
