"""Reads. Those of one provider take its id, and the rest are for staff."""
