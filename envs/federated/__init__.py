"""Real federated training of the paper's tasks. Only `models` and `fedavg` import torch."""
