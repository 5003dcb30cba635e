"""What every layer uses: errors, progress, whole-file writes and tables of text."""
