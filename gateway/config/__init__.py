"""Site file and mapping tables, as validated models."""
