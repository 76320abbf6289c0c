"""The opening for many inputs on a quiet plant that answers at once."""

from reszo_online.methods.unified.opening.block_descent import BlockDescent

__all__ = ["BlockDescent"]
