"""Awards, with their dispatch groups and accepted availability."""
