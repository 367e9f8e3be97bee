"""The command in a process of its own: ``mne-sound``, or ``python -m mne_sound``."""

import gc
import sys


def run() -> int:
    """Run the command, and return its exit status."""
    # The libraries stay to the end, so it is a waste to look for garbage among them.
    gc.disable()
    try:
        from .commands import main
    except KeyboardInterrupt:
        print("mne-sound: interrupted", file=sys.stderr)
        return 130
    gc.freeze()
    gc.enable()
    return main()


if __name__ == "__main__":
    raise SystemExit(run())
