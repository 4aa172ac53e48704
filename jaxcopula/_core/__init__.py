"""What the package runs on. Nothing here knows any statistics."""
