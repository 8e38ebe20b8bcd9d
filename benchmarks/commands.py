"""Whole commands on the catalogue, from start to result, once the integrators are compiled."""

import tempfile

from benchmarks.measure import header, in_fresh_process, row
from derive import catalogue

_COMMAND = """
    import contextlib, io
    from derive.cli import main
    sink = io.StringIO()
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
        main({arguments!r})
"""


def _measured(*arguments: str) -> tuple[float, int]:
    seconds, megabytes, _ = in_fresh_process(_COMMAND.format(arguments=list(arguments)))
    return seconds, round(megabytes)


def main() -> None:
    header("model", "show all, s", "MB", "report, s", "MB")
    with tempfile.TemporaryDirectory() as folder:
        _measured("report", "kenya_control", "--out", folder)
        for name in catalogue.NAMES:
            row(name, *_measured("show", name, "all"), *_measured("report", name, "--out", folder))
    header("paper", "verify, s", "MB")
    for name in catalogue.PAPERS:
        row(name, *_measured("verify", name))
