"""The admin's building blocks. Its pages only show; every change is a form that calls an operation."""
