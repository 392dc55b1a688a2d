"""The target `paper`: conventional phase retrieval, the figures and the page of numbers."""
