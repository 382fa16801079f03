"""What a provider has earned, what it lost and why, and how it is paid."""
