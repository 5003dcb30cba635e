"""From the columns of a sheet to observations."""
