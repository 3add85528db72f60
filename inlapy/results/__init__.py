"""What a fit gives back, in the user's labels."""
