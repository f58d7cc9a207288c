"""Units, ports, flowsheets and sensors: symbolic, named and validated."""
