"""What `mckendrick report` finds, and how it is shown."""
