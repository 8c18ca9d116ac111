"""Point store, poll schedule and write path. It knows no protocol, north or south."""
