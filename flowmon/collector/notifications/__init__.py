"""Tells receivers of an event's start and end: what each kind of receiver is sent, and how."""
