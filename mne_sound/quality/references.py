"""Channels whose labels name more than one reference."""

from ..head.derivations import by_reference, describe_references
from .fault import Fault
from .unprocessed import Unprocessed


def two_references(data: Unprocessed) -> Fault | None:
    """Find labels such as ``Fp1-A1`` and ``Fp2-A2``, and bipolar chains."""
    groups = by_reference(data.names)
    if len(groups) < 2:
        return None
    others = [name for own in list(groups.values())[1:] for name in own]
    return Fault(
        f"The labels name {len(groups)} references: {describe_references(groups)}. The average "
        "reference and the head model need one, so the voltage between them distorts the TEP. "
        "Export the recording with a common reference, or with a good channel between the "
        "references. If the data have one reference already, rename the channels.",
        others,
        size=len(others),
    )
