"""Noise levels and parameter drifts learnt from data."""
