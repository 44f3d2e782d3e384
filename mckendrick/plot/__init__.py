"""One function for each picture. Each takes `ax=None` and returns the axes; matplotlib loads on first use."""
