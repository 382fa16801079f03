"""The portal on which a distribution network operator runs its flexibility market."""
