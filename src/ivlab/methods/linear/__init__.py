"""Linear IV: two-stage least squares, LIML and UJIVE."""
