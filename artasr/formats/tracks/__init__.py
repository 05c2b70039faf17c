"""Measured articulators, from the files of articulographs and of the X-ray microbeam."""

from artasr.formats.tracks.reading import TRACK_SUFFIXES, Tracks, read_tracks

__all__ = ["TRACK_SUFFIXES", "Tracks", "read_tracks"]
