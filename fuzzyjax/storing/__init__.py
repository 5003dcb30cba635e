"""What is written to disk and read back: saved fits and study folders."""
