"""Email that the mail server has not taken yet, and trying it again."""
