"""The experiment as a differentiable function, and its misfit. Start at `forward`. No files, no plots."""
