"""The textbook scheme: three-point differences and the trapezoidal rule, on a uniform grid."""
