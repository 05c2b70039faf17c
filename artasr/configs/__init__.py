"""The Hydra configs. This is a package so that they are found in an installed wheel."""
