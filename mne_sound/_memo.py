"""What a fitted step has worked out for the last data, kept for the next like them."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """The latest value for each purpose. Copies and pickles of it are empty."""

    def __init__(self) -> None:
        self._latest: dict[Hashable, tuple[Hashable, Any]] = {}

    def recall(self, purpose: Hashable, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the kept value if it was made for this key, and else make and keep it."""
        kept = self._latest.get(purpose)
        if kept is None or kept[0] != key:
            kept = self._latest[purpose] = key, make()
        return kept[1]

    def keep(self, purpose: Hashable, value: Any) -> None:
        """Keep a value that depends on no key."""
        self._latest[purpose] = None, value

    def kept(self, purpose: Hashable) -> Any:
        """Return such a value."""
        return self._latest[purpose][1]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()
