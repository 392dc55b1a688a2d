"""From frames to what the solver needs: corrections, cropping, orientation, bases, box and voxel."""
