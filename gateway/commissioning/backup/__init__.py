"""A device's settings: saved to a readable file, compared with it, and put back."""
