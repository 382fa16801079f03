"""Django's PostgreSQL backend, with limits on every session, and with no session state behind a pooler."""
