"""Where the results of one recording go, and how they get there all or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

#: The ending of each kind of result: plain, and as a BIDS derivative.
_ENDINGS = {
    "epochs": ("_clean-epo.fif", "_desc-clean_epo.fif"),
    "average": ("_clean-ave.fif", "_desc-clean_ave.fif"),
    "emg": ("_emg-epo.fif", "_desc-emg_epo.fif"),
    "raw": ("_clean_raw.fif", "_desc-clean_eeg.fif"),
    "measures": ("_measures.csv", "_desc-clean_measures.csv"),
    "report": ("_report.html", "_desc-clean_report.html"),
    "parameters": ("_parameters.json", "_desc-clean_parameters.json"),
}


@dataclass(frozen=True)
class Destination:
    """The folder and the stem of one recording's results."""

    folder: Path
    stem: str
    bids: bool = False

    def path(self, kind: str) -> Path:
        """Return the path of one kind of result."""
        return self.folder / (self.stem + _ENDINGS[kind][self.bids])

    def existing(self) -> list[str]:
        """Return the kinds of result that are there."""
        return [kind for kind in _ENDINGS if self.path(kind).exists()]

    def check_free(self) -> None:
        """Refuse to replace results."""
        for kind in self.existing():
            raise FileExistsError(
                f"{self.path(kind)} exists. Use --overwrite to replace it, or another --out."
            )

    @contextmanager
    def staging(self) -> Iterator["Destination"]:
        """Yield a hidden place to write to, whose files move here once all are written."""
        is_new, writing = not self.folder.exists(), self._hidden("writing")
        shutil.rmtree(writing, ignore_errors=True)
        writing.mkdir(parents=True)
        try:
            yield Destination(writing, self.stem, self.bids)
            self.finish_moves()
            # From this rename on, the next run finishes the moves if this one is killed.
            writing.rename(self._hidden("written"))
        except BaseException:
            shutil.rmtree(writing, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    self.folder.rmdir()
            raise
        self.finish_moves()

    def finish_moves(self) -> None:
        """Move completely written results into place, the parameters last."""
        written = self._hidden("written")
        if written.is_dir():
            for path in sorted(written.iterdir(), key=lambda path: path.suffix == ".json"):
                os.replace(path, self.folder / path.name)
            written.rmdir()

    def _hidden(self, state: str) -> Path:
        return self.folder / f".{self.stem}.{state}"
