"""What compiled kernels are made of: the decorators, SIMD lanes and thread teams."""
