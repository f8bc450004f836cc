"""Runs the detector over what the store receives, and stores its events.

Each router and standing comparison has a watch, which judges its periods once, in order (following.py).
Periods that arrive after the watch has passed them are judged by a replay beside it (replaying.py).
"""
