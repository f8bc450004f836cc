"""Work that no request waits for: drift, roll-ups and expiry."""
