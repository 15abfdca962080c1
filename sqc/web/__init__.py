"""The pages and the API. They only parse requests and call sqc.service."""

from sqc.web.server import serving

__all__ = ["serving"]
