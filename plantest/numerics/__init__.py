"""A model compiled to callables; integration, discretisation and covariance algebra."""
