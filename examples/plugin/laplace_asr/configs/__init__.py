"""The config groups. Hydra finds only those in a package."""
