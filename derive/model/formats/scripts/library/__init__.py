"""The functions of numpy, R and MATLAB that right-hand sides and their values are built with."""

from __future__ import annotations

import inspect
from collections.abc import Sequence

from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.library import arrays, numbers, records
from derive.model.formats.scripts.values import Keywords, Language, Untranslatable, Value

_ROUTINES = numbers.offer.routines | arrays.offer.routines | records.offer.routines


def is_offered(language: Language, name: str) -> bool:
    return (language, name) in _ROUTINES


def called(on: Indexing, name: str, arguments: Sequence[Value], keywords: Keywords) -> Value:
    if not is_offered(on.language, name):
        raise Untranslatable(f"the function {name} is not translated")
    routine = _ROUTINES[on.language, name]
    keywords = {key.replace(".", "_"): x for key, x in keywords.items() if key not in ("dtype", "na.rm")}
    try:
        inspect.signature(routine).bind(on, *arguments, **keywords)
    except TypeError:
        raise Untranslatable(f"{name} is not translated with these arguments") from None
    return routine(on, *arguments, **keywords)
