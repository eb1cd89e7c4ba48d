"""What the fuzzers share. They need `pip install atheris`, and pytest does not run them.

    python -m tests.fuzz.recordings -max_total_time=120

Any exception but an RtspdError is a finding, and so is any warning. The input that caused it is
saved in the temporary folder, and can be given as an argument to run it again.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

from rtspd.errors import RtspdError


def fuzz(check, seeds, words=()):
    def one_input(data):
        with warnings.catch_warnings(action="error"), suppress(RtspdError):
            check(data)

    folder = Path(tempfile.mkdtemp(prefix="rtspd-fuzz-"))
    for number, seed in enumerate(seeds):
        (folder / str(number)).write_bytes(seed)
    flags = [f"-artifact_prefix={folder}/", "-timeout=60", "-max_len=4096", *sys.argv[1:]]
    if words:
        lines = ('"' + "".join(f"\\x{byte:02x}" for byte in word.encode()) + '"' for word in words)
        (folder / "words").write_text("\n".join(lines))
        flags.append(f"-dict={folder / 'words'}")
    replaying = any(not flag.startswith("-") for flag in flags)
    atheris.Setup([sys.argv[0], *flags, *([] if replaying else [str(folder)])], one_input)
    atheris.Fuzz()
