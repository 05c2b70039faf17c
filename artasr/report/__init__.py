"""Self-contained pages: a run's report, and a view of one recording."""
