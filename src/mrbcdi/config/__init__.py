"""The config: one strict model, free of torch, that validates and documents every key."""
