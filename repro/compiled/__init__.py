"""What the kernels are built from: lazy compilation, lanes, random numbers and a stop flag."""
