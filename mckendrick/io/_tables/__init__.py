"""From bytes to a table: a block of values, whose rows and columns have ages and other labels."""
