"""The second stage: records are decoded, and added to their router's open period."""
