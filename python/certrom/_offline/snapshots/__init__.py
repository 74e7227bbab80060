"""Where full-order solutions come from: this process, workers, or a file."""
