"""What certrom is timed against."""
