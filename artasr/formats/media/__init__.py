"""Video and compressed audio, through PyAV. It is slow to import, so only the functions that decode import it."""
