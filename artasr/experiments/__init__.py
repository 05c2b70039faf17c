"""Whole experiments: from Hydra's overrides to a run folder. The command line only calls what is here."""
