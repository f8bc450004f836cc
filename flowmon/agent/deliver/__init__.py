"""The third stage: a closed part is encoded, spooled, and uploaded until the collector has it."""
