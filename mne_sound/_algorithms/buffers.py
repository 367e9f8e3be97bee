"""Keeping NumPy from copying the rows of a slice, which costs more than adding them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

#: NumPy gathers rows in its buffer if several fit. By default it holds 8192 values.
_BUFFER_VALUES = 512


@contextmanager
def rows_unbuffered() -> Iterator[None]:
    """Let arithmetic work on rows of a few hundred samples where they lie, in this context only."""
    # Leaving the error state restores the buffer's size too.
    with np.errstate():
        np.setbufsize(_BUFFER_VALUES)
        yield
