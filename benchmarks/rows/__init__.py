"""One module for each row of the table, or for rows that share their set-up."""
