"""The admin's building blocks. Its pages only show; every change is a form that calls an operation."""

from flexledger.console.base.forms import OperationForm, ReasonForm, SheetForm, choices, set_choices
from flexledger.console.base.operations import Call, needs, operation
from flexledger.console.base.pages import ViewOnlyAdmin, on_every_record, render_page
from flexledger.console.base.parts import (
    Section,
    Tile,
    Tone,
    badge,
    column,
    instant,
    joined,
    link,
    link_to,
    list_link,
    plain,
)
from flexledger.core.text import words
from flexledger.web.forms import ParsedField

__all__ = [
    "Call",
    "OperationForm",
    "ParsedField",
    "ReasonForm",
    "Section",
    "SheetForm",
    "Tile",
    "Tone",
    "ViewOnlyAdmin",
    "badge",
    "choices",
    "column",
    "instant",
    "joined",
    "link",
    "link_to",
    "list_link",
    "needs",
    "on_every_record",
    "operation",
    "plain",
    "render_page",
    "set_choices",
    "words",
]
