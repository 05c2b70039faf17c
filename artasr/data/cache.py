"""The folder for what can be made again: features, downloads and the demo. It is never inside a corpus."""

from artasr.formats.cache import cache_root, cached_folder, writing_cache

__all__ = ["cache_root", "cached_folder", "writing_cache"]
