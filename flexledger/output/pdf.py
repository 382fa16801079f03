"""A4 documents. Whatever text is given stays text, and the same content always gives the same bytes."""

import io
import threading
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any
from xml.sax.saxutils import escape

from reportlab.lib import colors
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Flowable, Paragraph, SimpleDocTemplate, Spacer, Table

MEDIA_TYPE = "application/pdf"

FONT, BOLD = "SourceSansPro-Regular", "SourceSansPro-Bold"
MARGIN = 18 * mm
WIDTH = A4[0] - 2 * MARGIN
INK, GREY, RULE, SHADE = map(colors.HexColor, ("#111827", "#4b5563", "#d1d5db", "#f3f4f6"))

_FRAME_PADDING = 6
_building = threading.Lock()
"""A font keeps its subsets in state that every document shares."""


@cache
def load_fonts() -> frozenset[int]:
    """Give the characters that they have: Latin, Greek and Cyrillic. The PDF standard's own fonts lack even Welsh."""
    folder = files("font_source_sans_pro") / "files"
    fonts: list[Any] = [TTFont(name, str(folder / f"{name}.ttf")) for name in (FONT, BOLD)]
    for font in fonts:
        pdfmetrics.registerFont(font)
    return frozenset(fonts[0].face.charToGlyph)


def printable(value: object) -> str:
    """A character that the font lacks is named, never dropped."""
    known = load_fonts()
    return "".join(c if c == "\n" or ord(c) in known else f"[U+{ord(c):04X}]" for c in str(value))


def text(value: object, *, size: float = 9.5, bold: bool = False, grey: bool = False, right: bool = False) -> Paragraph:
    markup = escape(printable(value)).replace("\n", "<br/>")
    style = ParagraphStyle(
        "",
        fontName=BOLD if bold else FONT,
        fontSize=size,
        leading=size * 1.3,
        textColor=GREY if grey else INK,
        alignment=2 if right else 0,
    )
    return Paragraph(markup, style)


def space(millimetres: float = 5) -> Flowable:
    return Spacer(0, millimetres * mm)


def columns(*stacks: Sequence[Flowable], shares: Sequence[float] = ()) -> Flowable:
    """Stacks side by side, across the page."""
    parts = shares or [1] * len(stacks)
    style: Any = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("LEFTPADDING", (0, 0), (-1, -1), 0)]
    style += [("RIGHTPADDING", (-1, 0), (-1, 0), 0)]
    widths = [WIDTH * part / sum(parts) for part in parts]
    return Table([[list(stack) for stack in stacks]], widths, style=style, splitInRow=1)


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    *,
    shares: Sequence[float],
    left: int = 1,
    totals: int = 0,
    width: float = WIDTH,
) -> Flowable:
    """Its first `left` columns are text and the rest figures. The last `totals` rows are bold. Headings repeat."""
    every = [header, *rows] if header else list(rows)
    cells = [
        [
            text(cell, size=9, bold=(bool(header) and not number) or number >= len(every) - totals, right=index >= left)
            for index, cell in enumerate(row)
        ]
        for number, row in enumerate(every)
    ]
    style: Any = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("LINEBELOW", (0, 0), (-1, -1), 0.4, RULE)]
    style += [(f"{side}PADDING", (0, 0), (-1, -1), 4) for side in ("LEFT", "RIGHT")]
    if header:
        style.append(("BACKGROUND", (0, 0), (-1, 0), SHADE))
    widths = [width * share / sum(shares) for share in shares]
    return Table(cells, widths, style=style, repeatRows=int(bool(header)), splitInRow=1, hAlign="RIGHT")


def build(story: Sequence[Flowable], *, title: str, author: str = "", footer: str = "") -> bytes:
    """Each page ends with the footer, which must fit one line, and its number."""

    def end_page(canvas: Any, document: Any) -> None:
        canvas.setFont(FONT, 7.5)
        canvas.setFillColor(GREY)
        canvas.drawString(MARGIN, 11 * mm, printable(footer))
        canvas.drawRightString(A4[0] - MARGIN, 11 * mm, f"Page {document.page}")

    buffer, margin = io.BytesIO(), MARGIN - _FRAME_PADDING
    load_fonts()
    with _building:
        SimpleDocTemplate(
            buffer,
            pagesize=A4,
            leftMargin=margin,
            rightMargin=margin,
            topMargin=margin,
            bottomMargin=MARGIN,
            title=title,
            author=author,
            creator="Flexledger",
            lang="en-GB",
            invariant=True,
            initialFontName=FONT,
        ).build(list(story), onFirstPage=end_page, onLaterPages=end_page)
    return buffer.getvalue()
