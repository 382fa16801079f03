"""The book: running contracts brought from another system."""

from flexledger.portal.book.loading import Imported, import_book
from flexledger.portal.book.reading import MAX_BYTES
