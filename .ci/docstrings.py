"""Prepares docstrings for the API reference."""

import re

import griffe


class ForReaders(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """Fence the closing doctest, whose prompt Markdown would take for a quotation."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?ms)^>>> .*", r"```pycon\n\g<0>\n```", obj.docstring.value)

    def on_class_members(self, *, cls, **_):
        """A class that documents no arguments is made by jaxcr alone, so its constructor is not shown."""
        if cls.docstring and "Args:" not in cls.docstring.value:
            cls.members.pop("__init__", None)
