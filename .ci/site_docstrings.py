"""An extension for Griffe, which reads the docstrings for the site."""

import re
from itertools import groupby

import griffe


class NumpyStyle(griffe.Extension):
    def on_attribute(self, *, attr: griffe.Attribute, **context: object) -> None:
        """Inspection gives an attribute the docstring of its type. Without one it is left out."""
        attr.docstring = None

    def on_function(self, *, func: griffe.Function, **context: object) -> None:
        """Citations become plain text, and ``a, b : int`` stays one entry."""
        if func.docstring is None:
            return
        text = re.sub(r"^\.\. (?=\[\d+\])", "\n", func.docstring.value, flags=re.MULTILINE)
        # Markdown would read "[1] [2]" as a link.
        func.docstring.value = re.sub(r"\[(\d+)\]_", r"&#91;\1&#93;", text)
        for section in func.docstring.parsed:
            if section.kind.value in ("parameters", "other parameters"):
                groups = groupby(section.value, lambda parameter: parameter.description)
                section.value = [_merged(*group) for _, group in groups]


def _merged(
    first: griffe.DocstringParameter, *others: griffe.DocstringParameter
) -> griffe.DocstringParameter:
    first.name = ", ".join(parameter.name for parameter in (first, *others))
    return first
