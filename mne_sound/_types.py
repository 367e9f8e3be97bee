"""Type names shared by all layers."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathName: TypeAlias = str | PathLike[str]
Pair: TypeAlias = tuple[float, float]
#: What users pass as ``window``; ``None`` stands for the end of the data.
Window: TypeAlias = Sequence[float | None] | Sequence[Sequence[float | None]] | None
#: Raw, Epochs, Evoked or an array, or a list of them. MNE ships no type information.
Instance: TypeAlias = Any
Verbose: TypeAlias = bool | str | int | None
