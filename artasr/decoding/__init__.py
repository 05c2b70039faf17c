"""Search, N-best lists, alignment and error rates."""
