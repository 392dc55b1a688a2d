# The built-in example: a faceted gold crystal with one screw dislocation. README.md lists every key.
samples:
  gold:
    simulated:
      dislocations:
        - {burgers: [0.5, 0.5, 0]}
