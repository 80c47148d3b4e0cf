"""Assessment models, and the blocks that refit them."""
