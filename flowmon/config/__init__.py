"""Settings: how they are loaded, and the types that their values have."""
