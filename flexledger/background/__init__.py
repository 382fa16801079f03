"""Requests that are too large to answer at once.

Such a request is stored, and a worker later hands it to the same view, in the name of whoever asked. The answer is
stored for them to fetch. `kinds` says what is too large, `queue` keeps the requests, and `replaying` answers them.
"""
