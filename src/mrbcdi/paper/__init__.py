"""The target `paper`: its samples, its figures and its page of numbers."""
