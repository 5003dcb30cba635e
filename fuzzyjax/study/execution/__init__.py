"""Running a study: its programs, batches and workers."""
