"""The libraries that factorise sparse matrices, and what they share."""
