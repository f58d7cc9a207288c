"""What the sensors can see, and whether a filter's error bars hold."""
