"""Splits a numpydoc entry such as `n_fft, hop_length`. griffe would give every name the first one's default."""

import re
from typing import Any

import griffe

_SHARED_ENTRY = re.compile(r"^(\w+), ((?:\*{0,2}\w+, )*\*{0,2}\w+)( : .*)?\n((?: .*\n?)*)", re.MULTILINE)


def _apart(entry: re.Match[str]) -> str:
    first, others, kind, text = entry.groups("")
    rest = "".join(f"{name}{kind}\n    {f'See `{first}`.' if text else ''}\n" for name in others.split(", "))
    return f"{first}{kind}\n{text.rstrip()}\n{rest}"


class SharedEntries(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and "\n---" in obj.docstring.value:
            summary, rule, sections = obj.docstring.value.partition("\n---")
            obj.docstring.value = summary + rule + _SHARED_ENTRY.sub(_apart, sections + "\n")
