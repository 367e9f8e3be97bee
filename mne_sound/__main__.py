"""Run the command as ``python -m mne_sound``."""

from .commands import main

if __name__ == "__main__":
    raise SystemExit(main())
