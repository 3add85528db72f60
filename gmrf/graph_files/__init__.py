"""Reading graphs from the files that other programs write."""
