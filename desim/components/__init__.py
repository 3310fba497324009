"""The SimPy processes of the model, and the world that they share."""
