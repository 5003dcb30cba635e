"""From the bytes of each file format to a sheet of cells."""
