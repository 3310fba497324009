"""What is recorded of a replication. A measure observes and never acts."""
