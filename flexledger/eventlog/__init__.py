"""The append-only log from which every read model is built, and the table of background jobs."""
