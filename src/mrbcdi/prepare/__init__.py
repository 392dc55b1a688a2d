"""From stored scans to what the solver needs: loading, cropping, bases, box and voxel."""
