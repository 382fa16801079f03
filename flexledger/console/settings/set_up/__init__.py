"""What a new operator must do before it trades, and the pages on which an administrator does it."""
