"""Clean an LSL stream with real-time SOUND, and publish the result as a new stream."""

import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import Any

import mne
import numpy as np

from .._checks import check_positive
from ..realtime import OnlineSOUND
from ..realtime.lsl import connect, republish
from ..realtime.status import StreamStatus
from ..recordings.channels import prepare
from ..study import Settings
from .options import add_head, given_settings, warn

_POLL_SECONDS = 0.1


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("name", metavar="NAME", help="the name of the stream to clean")
    parser.add_argument(
        "--out-name", metavar="NAME", help="the name of the new stream (default: NAME-clean)"
    )
    add_head(parser)
    parser.add_argument(
        "--reg", type=float, default=0.1, help="SOUND's regularisation (default: 0.1)"
    )
    parser.add_argument(
        "--duration", type=float, metavar="S", help="stop after this long (default: at Ctrl-C)"
    )
    parser.add_argument(
        "--timeout",
        type=float,
        default=5.0,
        metavar="S",
        help="how long to look for the stream (default: 5)",
    )


def run(options: Namespace) -> int:
    """Clean until the time is up, the user stops it, or the stream ends."""
    check_positive("duration", options.duration, also=[None])
    settings = Settings(**given_settings(options))
    out_name = options.out_name or f"{options.name}-clean"
    with mne.use_log_level("error"), connect(options.name, options.timeout) as stream:
        channels = mne.EvokedArray(np.zeros((stream.info["nchan"], 1)), stream.info)
        notes = prepare(channels, settings.for_reading())
        with OnlineSOUND(channels.info, settings.forward, reg=options.reg) as sound:
            republish(sound.attach(stream), out_name)
            print(*notes, f"Publishing {out_name!r}. Stop with Ctrl-C.", sep="\n", flush=True)
            _watch(stream, sound, time.monotonic() + (options.duration or np.inf))
    return 0


def _watch(stream: Any, sound: OnlineSOUND, end: float) -> None:
    status = StreamStatus(sound, time.monotonic())
    stream.add_callback(status.note_samples)
    try:
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                time.sleep(_POLL_SECONDS)
                if not stream.connected:
                    raise ConnectionError(
                        "The input stream was lost. Start it again, then this command."
                    )
                for line in status.sudden_changes():
                    print(line, flush=True)
                warn(status.troubles(time.monotonic()))
    finally:
        warn(status.totals())
