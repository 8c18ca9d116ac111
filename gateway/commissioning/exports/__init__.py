"""A site's map: as a table, and in the forms that other programs import."""
