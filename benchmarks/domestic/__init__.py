"""The benchmark of a domestic month."""
