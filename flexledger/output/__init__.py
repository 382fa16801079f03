"""PDFs, charts and mail."""
