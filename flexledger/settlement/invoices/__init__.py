"""What an invoice says, as lines, as a PDF, and for the finance system."""
