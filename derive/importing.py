"""`import_model`: somebody else's file as a model, and as a tidy TOML file."""

from __future__ import annotations

import os
from pathlib import Path

from derive.exporting import export
from derive.files import one_job
from derive.loading import load_as_data
from derive.model import Model


def import_model(
    file: str | os.PathLike[str], out: str | os.PathLike[str] | None = None, *, force: bool = False
) -> Model:
    """Read the model in a script, a manuscript or another program's file, without running anything.

    This is the command ``derive import``.

    Parameters
    ----------
    file : str or path
        A scipy (.py), deSolve (.R) or MATLAB (.m) script; a .tex or .txt manuscript; an ASKEM Petri net
        (.json); a COMBINE archive (.omex); or SBML. Where it holds several models, end it in ``#2`` for the
        second, or in ``#NAME``.
    out : str or path, optional
        The model file to write: TOML, or SBML or Python if its name ends so.
    force : bool, optional
        Keep no copy of a file of yours that `out` replaces.

    Returns
    -------
    Model
        With the values and the start that the file gives.

    Raises
    ------
    DeriveError
        If the file holds no model, or several; or if any part of the right-hand side cannot be translated.
        The error names the line.

    Examples
    --------
    >>> import derive, pathlib, tempfile
    >>> script = pathlib.Path(tempfile.mkdtemp(), "decay.py")
    >>> _ = script.write_text("rate = 0.5\\nsolve_ivp(lambda t, y: -rate*y, [0, 10], [100])")
    >>> model = derive.import_model(script)
    >>> dict(model.equations), dict(model.values)
    ({y_0: -rate*y_0}, {rate: 1/2})
    """
    with one_job(force=force):
        model = load_as_data(Path(file))
        if out is not None:
            export(model, out)
    return model
