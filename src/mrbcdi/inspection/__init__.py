"""`mrbcdi inspect`: what a file or folder holds, and a config to start from."""
