"""SOUND on data as they arrive."""

from .online import OnlineSOUND

__all__ = ["OnlineSOUND"]
