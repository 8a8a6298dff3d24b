"""What the measures share: the slave, the servers, and the collector under test."""
