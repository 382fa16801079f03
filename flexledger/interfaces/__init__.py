"""What the API, the admin and the commands of every app share. No models."""
