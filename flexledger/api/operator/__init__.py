"""The routes under `operator/`, for the operator's own systems."""
