"""What an award is paid: its case, the arithmetic that schemes share, and the result. `settling` is the way in."""
