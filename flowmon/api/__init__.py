"""What the collector and its callers share: the HTTP models, the client, tokens and the rule for names."""
