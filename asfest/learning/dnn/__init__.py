"""The paper's fully connected network, and how it is trained."""
