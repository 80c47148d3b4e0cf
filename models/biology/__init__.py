"""Growth and ageing."""
