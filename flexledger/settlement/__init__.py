"""The month-end close and the statements that it makes."""
