"""The reference of the EEG."""

from collections.abc import Sequence

from .._containers.channels import mark_average_reference
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._types import Array, Instance
from .base import Step, picked_rows


@fill_doc
class Reference(Step):
    """Re-reference the EEG.

    Parameters
    ----------
    ref_channels : "average", str or list of str
        The new reference. The average is that of the good channels, and is recorded as
        the projector that inverse solutions need.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Reference
    >>> float(abs(Reference("Cz").transform(epochs).get_data("Cz")).max())
    0.0
    """

    def __init__(self, ref_channels: str | Sequence[str] = "average", *, copy: bool = True) -> None:
        self.ref_channels = ref_channels
        self.copy = copy

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if self.ref_channels != "average":
            names = (
                [self.ref_channels]
                if isinstance(self.ref_channels, str)
                else list(self.ref_channels)
            )
            open_dataset(inst).rows(names)
            return inst.set_eeg_reference(names, ch_type="eeg", verbose="error")
        dataset = open_dataset(inst)
        rows = picked_rows(dataset, None, ["eeg"], bads=False)
        # Block by block, because MNE's own way copies all the data twice.
        for trials, samples in dataset.parts(len(rows)):
            block = dataset.read(rows, trials, samples)
            dataset.write(rows, trials, samples, block - block.mean(axis=1, keepdims=True))
        mark_average_reference(inst, [inst.ch_names[row] for row in rows])
        return inst
