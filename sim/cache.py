"""Another name for `galton.scheme.cache`, which released programs may use."""

from galton.scheme.cache import cache_folder, cached, compiler, source_digest

__all__ = ["cache_folder", "cached", "compiler", "source_digest"]
