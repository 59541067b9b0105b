"""Runs a script, and records which of its lines printed what. Usage: python record_printing.py SCRIPT RECORD

RECORD is written as JSON: a list, in the order of printing, of pairs of a line number and some text.
"""

import contextlib
import io
import json
import runpy
import sys
import traceback
from pathlib import Path


class Recorder(io.TextIOBase):
    """A stream that keeps each text written to it with the line of `script` that was running, the innermost if many."""

    def __init__(self, script):
        self.script = script
        self.printed_by_line = []

    def write(self, text):
        for frame, line in traceback.walk_stack(sys._getframe()):
            if frame.f_code.co_filename == self.script:
                self.printed_by_line.append((line, text))
                break
        return len(text)


def main(script, record):
    recorder = Recorder(script)
    with contextlib.redirect_stdout(recorder):
        runpy.run_path(script, run_name="__main__")
    Path(record).write_text(json.dumps(recorder.printed_by_line), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
