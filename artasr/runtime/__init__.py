"""What a job needs around its training: ranks, launching, signals, run folders and restarts."""
