import os


def named_seeds():
    """The range in SIMULATION_SEEDS, such as 0-499 or 17. It is empty if that is not set."""
    first, _, last = os.environ.get("SIMULATION_SEEDS", "").partition("-")
    return range(int(first), int(last or first) + 1) if first else range(0)
