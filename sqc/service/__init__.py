"""The use cases, which own the transactions and the clock. The commands and the web only call them."""

from sqc.service.app import App

__all__ = ["App"]
