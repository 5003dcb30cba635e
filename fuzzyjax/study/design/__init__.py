"""What a study is to run: its cells, units, methods and targets."""
