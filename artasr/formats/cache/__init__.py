"""The folder for what can be made again, which is kept within a size."""

from artasr.folders import cache_root
from artasr.formats.cache.folders import Parts, cached_folder, cached_parts, text_digest
from artasr.formats.cache.limit import CacheUsage, cache_usage, clear_cache, trim_cache
from artasr.formats.cache.settings import cache_limit, writing_cache

__all__ = [
    "CacheUsage",
    "Parts",
    "cache_limit",
    "cache_root",
    "cache_usage",
    "cached_folder",
    "cached_parts",
    "clear_cache",
    "text_digest",
    "trim_cache",
    "writing_cache",
]
