from typing import Any

from django.utils.html import format_html

_MARGIN = 4


def qr_code(text: str) -> str:
    """A QR code as inline SVG, so that the secret in it goes to no other address."""
    from reportlab.graphics.barcode.qrencoder import QRCode, QRErrorCorrectLevel  # Slow to import, and seldom needed.

    code: Any = QRCode(None, QRErrorCorrectLevel.M)
    code.addData(text)
    code.make()
    cells = range(code.getModuleCount())
    dark = "".join(f"M{x + _MARGIN} {y + _MARGIN}h1v1h-1z" for y in cells for x in cells if code.isDark(y, x))
    return format_html(
        '<svg class="qr" role="img" aria-label="QR code of the key" viewBox="0 0 {0} {0}" shape-rendering="crispEdges">'
        '<rect width="{0}" height="{0}" fill="white"/><path d="{1}" fill="black"/></svg>',
        len(cells) + 2 * _MARGIN,
        dark,
    )
