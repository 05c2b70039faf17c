"""The ways in which a typed token may have been said. `artasr.formats.words` puts them together."""
