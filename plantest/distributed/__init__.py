"""One filter per part of a plant: the partition, the messages, and the local and Ray runners."""
