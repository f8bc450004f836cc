"""Answers to questions: from a selector to the sketches it names, and on to a result."""
