"""Applying a recogniser to files and folders: finding the recordings and their speakers, and writing the results."""
