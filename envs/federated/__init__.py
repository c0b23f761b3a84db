"""Real federated training of the paper's tasks. Reading images and planning need no torch."""
