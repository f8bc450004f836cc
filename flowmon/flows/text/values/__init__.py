"""One value, however it is spelled: an address, a count, a time or a unit."""
