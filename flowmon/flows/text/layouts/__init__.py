"""How a file is laid out: its separator, its header, and the role of each column or key."""
