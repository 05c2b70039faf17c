"""Corpora, their splits, and the cache of their features."""
