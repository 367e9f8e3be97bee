"""LSL streams. liblsl listens on all interfaces and multicasts, so it runs in isolation."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCENARIOS = [sys.executable, str(Path(__file__).with_name("lsl_scenarios.py"))]


@pytest.fixture(scope="module")
def isolated():
    """Return the start of a command that runs with loopback alone."""
    for flags in ("-n", "-rn") if shutil.which("unshare") else ():
        if subprocess.run(["unshare", flags, *SCENARIOS], capture_output=True).returncode == 0:
            return ["unshare", flags]
    pytest.skip("No network namespace with loopback alone can be made here.")


def test_a_played_stream_is_cleaned_in_python_and_by_the_command(isolated):
    result = subprocess.run(
        [*isolated, *SCENARIOS, "attach", "command"], capture_output=True, text=True, timeout=150
    )
    assert result.returncode == 0, result.stderr[-3000:]


def test_the_command_counts_the_samples_that_a_stream_has_lost(isolated):
    result = subprocess.run(
        [*isolated, *SCENARIOS, "losses"], capture_output=True, text=True, timeout=150
    )
    assert result.returncode == 0, result.stderr[-3000:]
